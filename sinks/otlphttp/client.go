package otlphttp

import (
	"crypto/tls"
	"encoding/base64"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/itrslog/itrslog/sinks/internal/export"
)

// clients supplies the http.Client for each request: the user's, or the sink's
// own, which is replaced when a certificate file changes.
type clients struct {
	certificates *export.Certificates // nil with the user's client
	proxy        func(*http.Request) (*url.URL, error)

	mu      sync.Mutex // guards the rest
	current *http.Client
	tls     *tls.Config // of current
}

func newClients(cfg *Config, opts *export.Options) (*clients, error) {
	if cfg.Client != nil {
		client := *cfg.Client
		client.CheckRedirect = checkRedirect(client.CheckRedirect)
		return &clients{current: &client}, nil
	}
	c := &clients{proxy: cfg.Proxy}
	if c.proxy == nil {
		c.proxy = http.ProxyFromEnvironment
	}
	var err error
	c.certificates, err = opts.Certificates()
	return c, err
}

func (c *clients) get() *http.Client {
	if c.certificates == nil {
		return c.current
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if config := c.certificates.Config(); config != c.tls {
		if c.current != nil {
			c.current.CloseIdleConnections()
		}
		c.tls = config
		c.current = &http.Client{CheckRedirect: checkRedirect(nil), Transport: &http.Transport{
			Proxy:               c.proxy,
			DialContext:         (&net.Dialer{Timeout: 30 * time.Second}).DialContext,
			TLSClientConfig:     config.Clone(),
			TLSHandshakeTimeout: 10 * time.Second,
			ForceAttemptHTTP2:   true,
			HTTP2:               &http.HTTP2Config{SendPingTimeout: 30 * time.Second},
			MaxIdleConnsPerHost: 64, // the ITRs of many cores may share the sink
			IdleConnTimeout:     90 * time.Second,
		}}
	}
	return c.current
}

func (c *clients) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.certificates != nil && c.current != nil {
		c.current.CloseIdleConnections()
	}
}

// checkRedirect follows a redirect only if it keeps the body. After a 301, 302
// or 303 the client would send a GET, and its 200 would pass for a delivery.
// Headers hold credentials, so they do not follow to another host or out of TLS.
func checkRedirect(next func(*http.Request, []*http.Request) error) func(*http.Request, []*http.Request) error {
	const maxRedirects = 10
	return func(req *http.Request, via []*http.Request) error {
		first := via[0].URL
		if req.Method != http.MethodPost || len(via) > maxRedirects || first.Scheme == "https" && req.URL.Scheme != "https" {
			return http.ErrUseLastResponse
		}
		if req.URL.Hostname() != first.Hostname() {
			for name := range req.Header {
				if name != "Content-Type" && name != "Content-Encoding" && name != "User-Agent" {
					delete(req.Header, name)
				}
			}
		}
		if next != nil {
			return next(req, via)
		}
		return nil
	}
}

// basicAuth returns the credentials in a URL as the client sends them.
func basicAuth(user *url.Userinfo) string {
	password, _ := user.Password()
	return base64.StdEncoding.EncodeToString([]byte(user.Username() + ":" + password))
}
