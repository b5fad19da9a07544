package export

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
)

// Certificates makes a tls.Config from files, and a new one when they change.
type Certificates struct {
	base  *tls.Config
	paths [3]string // CA, certificate, key; any may be empty

	mu       sync.Mutex // guards the rest
	contents [3][]byte
	config   *tls.Config
}

// Certificates reads the files that the options name.
func (o *Options) Certificates() (*Certificates, error) {
	c := &Certificates{base: o.TLSConfig, paths: [3]string{o.CAFile, o.CertFile, o.KeyFile}}
	if c.base == nil {
		c.base = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	return c, c.reloadLocked()
}

// Config returns the same value for as long as the files stay the same. While
// they are unreadable or do not match, as happens in the middle of a rotation,
// it returns the last one that worked.
func (c *Certificates) Config() *tls.Config {
	c.mu.Lock()
	defer c.mu.Unlock()
	_ = c.reloadLocked()
	return c.config
}

func (c *Certificates) reloadLocked() error {
	var contents [3][]byte
	for i, what := range [...]string{"CA certificate", "client certificate", "client key"} {
		if c.paths[i] == "" {
			continue
		}
		if strings.Contains(c.paths[i], "-----BEGIN") {
			return fmt.Errorf("the %s must be the path of a file, not its content", what)
		}
		var err error
		if contents[i], err = os.ReadFile(c.paths[i]); err != nil {
			return fmt.Errorf("reading the %s: %w", what, err)
		}
	}
	if c.config != nil && slices.EqualFunc(contents[:], c.contents[:], bytes.Equal) {
		return nil
	}

	config := c.base.Clone()
	if c.paths[0] != "" {
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(contents[0]) {
			return errors.New(c.paths[0] + " holds no PEM certificate")
		}
	}
	if c.paths[1] != "" {
		pair, err := tls.X509KeyPair(contents[1], contents[2])
		if err != nil {
			return fmt.Errorf("loading %s and %s: %w", c.paths[1], c.paths[2], err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	c.config, c.contents = config, contents
	return nil
}
