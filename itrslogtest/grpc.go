package itrslogtest

import (
	"context"
	"net"
	"net/http"
	"sync"

	collectorpb "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	_ "google.golang.org/grpc/encoding/gzip" // lets the server read gzip
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
)

type grpcService struct {
	collectorpb.UnimplementedLogsServiceServer
	net.Listener
	receiver *Receiver
	conns    sync.Map // the client's address to its net.Conn
}

func (r *Receiver) serveGRPC(l net.Listener) (stop func()) {
	options := []grpc.ServerOption{grpc.MaxRecvMsgSize(r.cfg.MaxRequestBytes), grpc.WaitForHandlers(true)}
	if r.cfg.TLS != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(r.cfg.TLS)))
	}
	server, service := grpc.NewServer(options...), &grpcService{Listener: l, receiver: r}
	collectorpb.RegisterLogsServiceServer(server, service)
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = server.Serve(service) // it ends when stopped
	}()
	return func() {
		server.Stop()
		<-done
	}
}

// Accept remembers each connection, so that a Reply can close it.
func (s *grpcService) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	if err == nil {
		s.conns.Store(conn.RemoteAddr().String(), conn)
	}
	return conn, err
}

func (s *grpcService) Export(ctx context.Context, req *collectorpb.ExportLogsServiceRequest) (*collectorpb.ExportLogsServiceResponse, error) {
	request, err := proto.Marshal(req)
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	seen := Request{Protocol: "grpc", Header: make(http.Header), Bytes: len(request)}
	md, _ := metadata.FromIncomingContext(ctx)
	for name, values := range md {
		seen.Header[http.CanonicalHeaderKey(name)] = values
	}
	if stream, ok := grpc.ServerTransportStreamFromContext(ctx).(interface{ RecvCompress() string }); ok && stream.RecvCompress() != "" {
		seen.Header.Set("Grpc-Encoding", stream.RecvCompress())
	}

	reply := s.receiver.receive(ctx, seen, request)
	if client, ok := peer.FromContext(ctx); ok && reply.Disconnect {
		if conn, ok := s.conns.LoadAndDelete(client.Addr.String()); ok {
			_ = conn.(net.Conn).Close()
		}
		return nil, status.Error(codes.Unavailable, "disconnected")
	}
	if reply.Status == 0 {
		return response(reply), nil
	}
	refusal := status.New(grpcCode(reply.Status), reply.Message)
	if reply.RetryAfter > 0 || reply.Status == http.StatusTooManyRequests {
		if detailed, err := refusal.WithDetails(&errdetails.RetryInfo{RetryDelay: durationpb.New(reply.RetryAfter)}); err == nil {
			refusal = detailed
		}
	}
	return nil, refusal.Err()
}

func grpcCode(httpStatus int) codes.Code {
	switch httpStatus {
	case http.StatusBadRequest:
		return codes.InvalidArgument
	case http.StatusUnauthorized:
		return codes.Unauthenticated
	case http.StatusForbidden:
		return codes.PermissionDenied
	case http.StatusNotFound:
		return codes.Unimplemented
	case http.StatusRequestEntityTooLarge, http.StatusTooManyRequests:
		return codes.ResourceExhausted
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return codes.Unavailable
	}
	return codes.Internal
}
