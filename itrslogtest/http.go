package itrslogtest

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"strconv"
	"time"

	collectorpb "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	logspb "go.opentelemetry.io/proto/otlp/logs/v1"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

func (r *Receiver) serveHTTP(l net.Listener) (stop func()) {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/logs", r.handleHTTP)
	server := &http.Server{
		Handler:           mux,
		TLSConfig:         r.cfg.TLS.Clone(),
		ReadHeaderTimeout: time.Minute,
		ErrorLog:          log.New(io.Discard, "", 0), // package log may lead to the handler under test
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		if r.cfg.TLS != nil {
			_ = server.ServeTLS(l, "", "") // it always ends with an error
		} else {
			_ = server.Serve(l)
		}
	}()
	return func() {
		_ = server.Close()
		<-done
		_ = l.Close() // in case it never got to serve
	}
}

func (r *Receiver) handleHTTP(w http.ResponseWriter, req *http.Request) {
	kind, marshal := req.Header.Get("Content-Type"), proto.Marshal
	seen := Request{Protocol: "http/protobuf", Header: req.Header}
	body, reply := r.readBody(req)
	seen.Bytes = len(body)
	switch {
	case kind == "application/json":
		seen.Protocol, marshal = "http/json", protojson.Marshal
		var err error
		if body, err = jsonToProto(body); err != nil && reply.Status == 0 {
			reply = Reply{Status: http.StatusBadRequest, Message: err.Error()}
		}
	case kind != "application/x-protobuf":
		kind, reply = "application/x-protobuf", Reply{Status: http.StatusUnsupportedMediaType}
	}
	if reply.Status == 0 {
		reply = r.receive(req.Context(), seen, body)
	}
	if reply.Disconnect {
		panic(http.ErrAbortHandler)
	}

	w.Header().Set("Content-Type", kind)
	if reply.RetryAfter > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int((reply.RetryAfter+time.Second-1)/time.Second)))
	}
	var answer proto.Message = response(reply)
	if reply.Status != 0 {
		answer = &statuspb.Status{Message: reply.Message}
		w.WriteHeader(reply.Status)
	}
	if encoded, err := marshal(answer); err == nil {
		_, _ = w.Write(encoded) // the client may have gone
	}
}

func response(reply Reply) *collectorpb.ExportLogsServiceResponse {
	answer := new(collectorpb.ExportLogsServiceResponse)
	if reply.Reject > 0 || reply.Message != "" {
		answer.PartialSuccess = &collectorpb.ExportLogsPartialSuccess{RejectedLogRecords: int64(reply.Reject), ErrorMessage: reply.Message}
	}
	return answer
}

func (r *Receiver) readBody(req *http.Request) ([]byte, Reply) {
	var reader io.Reader = req.Body
	var err error
	if req.Header.Get("Content-Encoding") == "gzip" {
		if reader, err = gzip.NewReader(reader); err != nil {
			return nil, Reply{Status: http.StatusBadRequest, Message: err.Error()}
		}
	}
	var body bytes.Buffer
	body.Grow(int(min(max(req.ContentLength, 0), int64(r.cfg.MaxRequestBytes))) + bytes.MinRead)
	switch _, err = body.ReadFrom(io.LimitReader(reader, int64(r.cfg.MaxRequestBytes)+1)); {
	case err != nil:
		return nil, Reply{Status: http.StatusBadRequest, Message: err.Error()}
	case body.Len() > r.cfg.MaxRequestBytes:
		_, _ = io.Copy(io.Discard, req.Body) // or the client could see a reset in place of the status
		return nil, Reply{Status: http.StatusRequestEntityTooLarge}
	}
	return body.Bytes(), Reply{}
}

// jsonToProto re-encodes a request. OTLP writes IDs in hex, where protojson
// expects base64; hex digits are base64 too, so its reading can be undone.
func jsonToProto(body []byte) ([]byte, error) {
	var data logspb.LogsData
	if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(body, &data); err != nil {
		return nil, err
	}
	for _, rl := range data.GetResourceLogs() {
		for _, sl := range rl.GetScopeLogs() {
			for _, lr := range sl.GetLogRecords() {
				var traceErr, spanErr error
				lr.TraceId, traceErr = hex.DecodeString(base64.StdEncoding.EncodeToString(lr.GetTraceId()))
				lr.SpanId, spanErr = hex.DecodeString(base64.StdEncoding.EncodeToString(lr.GetSpanId()))
				if err := errors.Join(traceErr, spanErr); err != nil {
					return nil, err
				}
			}
		}
	}
	return proto.Marshal(&data)
}
