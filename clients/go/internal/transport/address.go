// Where the server is, and how to connect to it.

package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"
)

type address struct {
	network  string
	endpoint string
	isTLS    bool
	// The name that the server's certificate must have.
	hostname string
	// Who may have signed it; if nil, those that the system trusts.
	roots *x509.CertPool
	// The URL's path, which comes before each target.
	prefix string
	// The values of these two headers.
	host          string
	authorization string
}

func parseAddress(text, socket string) (address, error) {
	parsed, err := url.Parse(strings.TrimRight(text, "/"))
	if err != nil {
		return address{}, err
	}
	defaultPort := map[string]string{"http": "80", "https": "443"}[parsed.Scheme]
	if defaultPort == "" || parsed.Host == "" || !isFieldValue(parsed.Host) {
		return address{}, fmt.Errorf("the sidecar's URL %q is not like http://HOST:PORT", parsed.Redacted())
	}
	result := address{
		network:  "tcp",
		endpoint: net.JoinHostPort(parsed.Hostname(), cmp.Or(parsed.Port(), defaultPort)),
		isTLS:    parsed.Scheme == "https",
		hostname: parsed.Hostname(),
		prefix:   parsed.EscapedPath(),
		host:     withoutZone(strings.TrimSuffix(parsed.Host, ":")),
	}
	if socket != "" {
		result.network = "unix"
		result.endpoint = socket
	}
	if parsed.User != nil {
		password, _ := parsed.User.Password()
		result.authorization = "Basic " + base64.StdEncoding.EncodeToString([]byte(parsed.User.Username()+":"+password))
	}
	return result, nil
}

// withoutZone turns [fe80::1%eth0]:80 into [fe80::1]:80, since a zone means nothing to the server.
func withoutZone(host string) string {
	before, zone, _ := strings.Cut(host, "%")
	if _, after, found := strings.Cut(zone, "]"); found {
		return before + "]" + after
	}
	return host
}

func (a *address) dial(ctx context.Context, deadline time.Time) (*connection, error) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, a.network, a.endpoint)
	if err != nil {
		return nil, err
	} else if !a.isTLS {
		return newConnection(socket, socket), nil
	}
	secured := tls.Client(socket, &tls.Config{ServerName: a.hostname, RootCAs: a.roots})
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = socket.Close() // The handshake's error says more.
		return nil, err
	}
	return newConnection(secured, socket), nil
}
