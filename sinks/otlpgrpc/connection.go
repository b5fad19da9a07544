package otlpgrpc

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/url"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/resolver"

	"github.com/itrslog/itrslog/internal/version"
	"github.com/itrslog/itrslog/sinks/internal/export"
)

// A connection is the user's, or the sink's own, which is made on first use.
type connection struct {
	users   grpc.ClientConnInterface
	target  string
	name    string // for errors
	options []grpc.DialOption

	mu  sync.Mutex // guards the rest
	own *grpc.ClientConn
}

func (c *connection) configure(cfg *Config, opts *export.Options) error {
	if cfg.Conn != nil {
		c.users, c.name = cfg.Conn, "the given connection"
		return nil
	}
	secure, err := c.setTarget(opts, len(cfg.DialOptions) > 0)
	if err != nil {
		return err
	}
	certificates, err := opts.Certificates()
	if err != nil {
		return err
	}
	creds := insecure.NewCredentials()
	if secure {
		creds = rotating{credentials.NewTLS(certificates.Config()), certificates}
	}
	c.options = append([]grpc.DialOption{
		grpc.WithTransportCredentials(creds),
		grpc.WithUserAgent(cmp.Or(opts.Headers["user-agent"], version.UserAgent("otlpgrpc"))), // gRPC leaves it out of metadata
		grpc.WithDefaultServiceConfig(`{"loadBalancingConfig":[{"round_robin":{}}]}`),
		grpc.WithDisableServiceConfig(),
		grpc.WithDisableRetry(), // retries have one owner, and it is not the exporter
	}, cfg.DialOptions...)
	return nil
}

// setTarget turns the endpoint into a gRPC target, and says whether to use TLS.
// Dial options may bring a resolver that is not registered.
func (c *connection) setTarget(opts *export.Options, anyScheme bool) (secure bool, err error) {
	if u, err := url.Parse(opts.Endpoint); err == nil && u.Scheme != "http" && u.Scheme != "https" {
		if resolver.Get(u.Scheme) != nil || anyScheme && strings.Contains(opts.Endpoint, "://") {
			c.target, c.name = opts.Endpoint, u.Scheme+":"+u.Opaque+u.Path
			return !opts.Insecure, nil
		}
	}
	u, err := opts.ParseEndpoint()
	if err != nil {
		return false, err
	}
	if u.User != nil {
		return false, errors.New("gRPC takes no credentials in the endpoint; put them in a header")
	}
	secure, port := u.Scheme == "https", "80"
	if secure {
		port = "443"
	}
	c.name = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))
	c.target = "dns:///" + c.name
	return secure, nil
}

// reconnectTime is how long an export waits for a broken connection to come back.
const reconnectTime = 100 * time.Millisecond

func (c *connection) get(ctx context.Context) (grpc.ClientConnInterface, error) {
	if c.users != nil {
		return c.users, nil
	}
	conn, err := c.open()
	if err != nil {
		return nil, err
	}
	// gRPC's own backoff, of up to two minutes, would be added to the caller's.
	if conn.GetState() == connectivity.TransientFailure {
		conn.ResetConnectBackoff()
		ctx, cancel := context.WithTimeout(ctx, reconnectTime)
		defer cancel()
		conn.WaitForStateChange(ctx, connectivity.TransientFailure)
	}
	return conn, nil
}

func (c *connection) open() (conn *grpc.ClientConn, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.own == nil {
		c.own, err = grpc.NewClient(c.target, c.options...)
	}
	return c.own, err
}

func (c *connection) close() error {
	c.mu.Lock()
	conn := c.own
	c.own = nil
	c.mu.Unlock()
	if conn == nil {
		return nil
	}
	return conn.Close()
}

// rotating is TLS with the certificate files as they are at each handshake.
type rotating struct {
	credentials.TransportCredentials
	certificates *export.Certificates
}

func (r rotating) ClientHandshake(ctx context.Context, authority string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return credentials.NewTLS(r.certificates.Config()).ClientHandshake(ctx, authority, conn)
}

func (r rotating) Clone() credentials.TransportCredentials { return r }
