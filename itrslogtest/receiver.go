package itrslogtest

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	logspb "go.opentelemetry.io/proto/otlp/logs/v1"
	"google.golang.org/protobuf/proto"
)

// ReceiverConfig configures a [Receiver]. The zero value works.
type ReceiverConfig struct {
	// TLS, if not nil, turns TLS on.
	TLS *tls.Config
	// MaxRequestBytes is the largest request taken, after decompression; the
	// default is 4 MiB, as for any gRPC server.
	MaxRequestBytes int
	// CountOnly counts records without keeping them.
	CountOnly bool
}

// A Reply is how a Receiver answers one request. The zero Reply takes it.
type Reply struct {
	// Status is an HTTP status that refuses the request. Over gRPC it becomes the
	// code that an exporter treats alike: 429 is RESOURCE_EXHAUSTED with a retry
	// delay, 502 to 504 are UNAVAILABLE, and so on.
	Status int
	// RetryAfter asks for a wait. HTTP rounds it up to whole seconds.
	RetryAfter time.Duration
	// Reject refuses so many records, from the start, in a partial success.
	Reject int
	// Message goes with the status or the partial success.
	Message string
	// Hang leaves the request unanswered until the client or the Receiver ends it.
	Hang bool
	// Disconnect closes the connection without an answer.
	Disconnect bool
}

// A Request is what a Receiver saw of one request, whether or not it took it.
type Request struct {
	Protocol string // grpc, http/protobuf or http/json
	Header   http.Header
	Bytes    int // after decompression
	Records  int
}

// A Receiver is an OTLP receiver on loopback, for HTTP and gRPC. It is safe for
// concurrent use.
type Receiver struct {
	cfg      ReceiverConfig
	recorder Recorder

	lifeMu             sync.Mutex // held by Start and Stop; guards the next three
	httpAddr, grpcAddr string
	stop               func() // nil while it is stopped

	mu       sync.Mutex // guards the rest
	script   []Reply
	usual    Reply
	requests []Request
}

// NewReceiver starts a Receiver on free ports. Call Stop when done.
func NewReceiver(cfg ReceiverConfig) (*Receiver, error) {
	cfg.MaxRequestBytes = cmp.Or(cfg.MaxRequestBytes, 4<<20)
	r := &Receiver{cfg: cfg, httpAddr: "127.0.0.1:0", grpcAddr: "127.0.0.1:0"}
	if err := r.Start(); err != nil {
		return nil, err
	}
	return r, nil
}

// Start brings a stopped Receiver back on the same ports.
func (r *Receiver) Start() error {
	r.lifeMu.Lock()
	defer r.lifeMu.Unlock()
	if r.stop != nil {
		return nil
	}
	var lc net.ListenConfig
	httpListener, err := lc.Listen(context.Background(), "tcp", r.httpAddr)
	if err != nil {
		return fmt.Errorf("itrslogtest: %w", err)
	}
	grpcListener, err := lc.Listen(context.Background(), "tcp", r.grpcAddr)
	if err != nil {
		return fmt.Errorf("itrslogtest: %w", errors.Join(err, httpListener.Close()))
	}
	r.httpAddr, r.grpcAddr = httpListener.Addr().String(), grpcListener.Addr().String()
	stopHTTP, stopGRPC := r.serveHTTP(httpListener), r.serveGRPC(grpcListener)
	r.stop = func() {
		stopHTTP()
		stopGRPC()
	}
	return nil
}

// Stop closes the ports and every connection. The records stay readable.
func (r *Receiver) Stop() {
	r.lifeMu.Lock()
	defer r.lifeMu.Unlock()
	if r.stop != nil {
		r.stop()
		r.stop = nil
	}
}

// HTTPEndpoint returns the URL for an OTLP/HTTP exporter, without a path.
func (r *Receiver) HTTPEndpoint() string { return r.endpoint(&r.httpAddr) }

// GRPCEndpoint returns the URL for an OTLP/gRPC exporter.
func (r *Receiver) GRPCEndpoint() string { return r.endpoint(&r.grpcAddr) }

func (r *Receiver) endpoint(addr *string) string {
	r.lifeMu.Lock()
	defer r.lifeMu.Unlock()
	if r.cfg.TLS != nil {
		return "https://" + *addr
	}
	return "http://" + *addr
}

// Script queues replies, each for one request.
func (r *Receiver) Script(replies ...Reply) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.script = append(r.script, replies...)
}

// Always sets the reply for when the script is empty.
func (r *Receiver) Always(reply Reply) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.usual = reply
}

// Requests returns the requests that could be decoded, in order.
func (r *Receiver) Requests() []Request {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.requests)
}

// Records returns the records taken so far, in the order in which they arrived.
func (r *Receiver) Records() []Record { return r.recorder.Records() }

// Len returns the number of records taken so far.
func (r *Receiver) Len() int { return r.recorder.Len() }

// Wait returns once at least n records are taken, or with an error when ctx ends.
func (r *Receiver) Wait(ctx context.Context, n int) error { return r.recorder.Wait(ctx, n) }

// Reset forgets the records and the requests so far.
func (r *Receiver) Reset() {
	r.recorder.Reset()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.requests = nil
}

// receive handles one request in protobuf form, and says how to answer it.
func (r *Receiver) receive(ctx context.Context, seen Request, request []byte) Reply {
	var err error
	if seen.Records, err = r.check(request); err != nil {
		return Reply{Status: http.StatusBadRequest, Message: err.Error()}
	}
	r.mu.Lock()
	reply := r.usual
	if len(r.script) > 0 {
		reply, r.script = r.script[0], r.script[1:]
	}
	r.requests = append(r.requests, seen)
	r.mu.Unlock()

	switch {
	case reply.Hang:
		<-ctx.Done()
		return Reply{Status: http.StatusServiceUnavailable}
	case reply.Disconnect || reply.Status >= http.StatusMultipleChoices:
		return reply
	}
	reply.Status, reply.Reject = 0, min(max(reply.Reject, 0), seen.Records)
	if r.cfg.CountOnly {
		request = nil
	}
	r.recorder.add(chunk{request, reply.Reject}, seen.Records-reply.Reject)
	return reply
}

func (r *Receiver) check(request []byte) (records int, err error) {
	if !r.cfg.CountOnly {
		decoded, err := Decode(request)
		return len(decoded), err
	}
	var data logspb.LogsData
	err = proto.Unmarshal(request, &data)
	for _, rl := range data.GetResourceLogs() {
		for _, sl := range rl.GetScopeLogs() {
			records += len(sl.GetLogRecords())
		}
	}
	return records, err
}
