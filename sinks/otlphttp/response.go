package otlphttp

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/internal/wire"
	"github.com/itrslog/itrslog/sinks"
	"github.com/itrslog/itrslog/sinks/internal/export"
)

func (s *sink) readReply(resp *http.Response, headers map[string]string) export.Reply {
	body, tooLong := s.readBody(resp)
	if tooLong {
		text := fmt.Sprintf("%s, with a response of more than %d bytes", status(resp), s.maxResponse)
		return export.Failure(sinks.Unknown, s.failure(text, nil, headers))
	}
	kind := strings.ToLower(resp.Header.Get("Content-Type"))
	if resp.StatusCode/100 == 2 {
		rejected, message := parseSuccess(kind, body)
		return export.Partial(rejected, export.Quote(message, headers, s.secrets...))
	}

	text := status(resp)
	if message := export.Quote(parseFailure(kind, body), headers, s.secrets...); message != "" {
		text += ": " + message
	}
	reply := export.Failure(sinks.Rejected, s.failure(text, nil, headers))
	switch resp.StatusCode {
	case http.StatusTooManyRequests:
		reply.Outcome = sinks.Exhausted
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		reply.Outcome = sinks.Retryable
	case http.StatusRequestEntityTooLarge:
		reply.TooLarge = true
	}
	if reply.Temporary() {
		reply.RetryAfter = retryAfter(resp.Header)
	}
	return reply
}

func status(resp *http.Response) string {
	return strings.TrimSpace(strconv.Itoa(resp.StatusCode) + " " + http.StatusText(resp.StatusCode))
}

// readBody returns as much of the body as can be read. The status has decided
// the outcome already, so a body that breaks off changes nothing.
func (s *sink) readBody(resp *http.Response) (body []byte, tooLong bool) {
	if resp.ContentLength == 0 {
		return nil, false
	}
	var r io.Reader = resp.Body
	if strings.EqualFold(resp.Header.Get("Content-Encoding"), "gzip") {
		unzipped, err := gzip.NewReader(r)
		if err != nil {
			return nil, false
		}
		r = unzipped
	}
	body, _ = io.ReadAll(io.LimitReader(r, min(int64(s.maxResponse), math.MaxInt64-1)+1))
	return body, len(body) > s.maxResponse
}

func parseSuccess(kind string, body []byte) (rejected int64, message string) {
	switch {
	case strings.Contains(kind, "json"):
		if !json.Valid(body) {
			return 0, ""
		}
		partial := encode.JSONMember(body, "partialSuccess")
		rejected, _ = encode.ParseInt(bytes.Trim(encode.JSONMember(partial, "rejectedLogRecords"), `"`))
		return rejected, jsonText(encode.JSONMember(partial, "errorMessage"))
	case strings.Contains(kind, "html"):
		return 0, "the endpoint answered with a web page; check that it is an OTLP receiver"
	}
	return export.ParseResponse(body)
}

// parseFailure returns the message of a google.rpc.Status, or a body of plain text.
func parseFailure(kind string, body []byte) string {
	switch {
	case strings.Contains(kind, "protobuf"):
		const statusMessage = 0x12
		return string(wire.Find(body, statusMessage))
	case strings.Contains(kind, "json"):
		if json.Valid(body) {
			return cmp.Or(jsonText(encode.JSONMember(body, "message")), string(body))
		}
	case strings.Contains(kind, "html"):
		return ""
	}
	return string(body)
}

// jsonText returns the text of a JSON string, and "" for any other value.
// Decoding with package json would add some 70 kB to a program.
func jsonText(value []byte) string {
	if len(value) == 0 || value[0] != '"' {
		return ""
	}
	text, _ := new(encode.JSONParser).String(value)
	return text
}

// retryAfter reads Retry-After, as seconds or as a date; 0 if it is neither.
func retryAfter(h http.Header) time.Duration {
	value := strings.TrimSpace(h.Get("Retry-After"))
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second
	}
	at, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	// The receiver's clock may differ from ours by more than its Date is rounded.
	now := time.Now()
	if date, err := http.ParseTime(h.Get("Date")); err == nil && now.Sub(date).Abs() > 2*time.Second {
		now = date
	}
	return max(at.Sub(now), 0)
}
