package operator

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/squintstream/squintstream/internal/api"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state"
)

// checkAPI refuses settings that would serve the streams to a network with no token.
func (c *Config) checkAPI() error {
	if c.API == "" {
		return nil
	}
	if _, _, err := net.SplitHostPort(cmp.Or(c.APIAdvertise, c.API)); err != nil {
		return fmt.Errorf("--api and --api-advertise must each be HOST:PORT, with an IPv6 host in brackets: %w", err)
	}
	private := api.IsLoopback(c.API) && api.IsLoopback(cmp.Or(c.APIAdvertise, c.API))
	if c.APITokenFile == "" && !private {
		return errors.New("the API would be open to the network; give --api-token-file, or an address on 127.0.0.1")
	}
	if c.APITokenFile == "" {
		return nil
	}
	_, err := readToken(c.APITokenFile)
	return err
}

// readToken never puts the file's contents in an error.
func readToken(path string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("--api-token-file: %w", err)
	}
	token := strings.TrimSpace(string(text))
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("--api-token-file: %s must hold one word of ASCII, such as `openssl rand -hex 32` prints", path)
	}
	return token, nil
}

// serveAPI listens, and sets the address that the other replicas are told.
func (r *replica) serveAPI() (stop func(), err error) {
	if r.API == "" {
		return func() {}, nil
	}
	listener, err := net.Listen("tcp", r.API)
	if err != nil {
		return nil, fmt.Errorf("--api: %w; choose a free HOST:PORT", err)
	}
	r.apiAddr = reachableAt(listener.Addr().(*net.TCPAddr))
	if host, port, err := net.SplitHostPort(r.APIAdvertise); err == nil {
		// This drops the brackets of an IPv4 host, which a template cannot tell from an IPv6 one.
		r.apiAddr = net.JoinHostPort(host, port)
	}
	server := &http.Server{
		Handler:        api.NewHandler(apiReplica{r}, r.apiToken()),
		MaxHeaderBytes: 16 << 10,
		ReadTimeout:    api.Timeout,
		WriteTimeout:   2 * api.Timeout,
		IdleTimeout:    time.Minute,
		ErrorLog:       slog.NewLogLogger(r.log.Handler(), slog.LevelDebug),
	}
	const maxConnections = 8 * api.MaxRequests
	go func() {
		if err := server.Serve(netutil.LimitListener(listener, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
			r.log.Error("the API has stopped", "error", err)
		}
	}()
	return func() { _ = server.Close() }, nil
}

// reachableAt gives the machine's name to a listener on all its addresses.
func reachableAt(address *net.TCPAddr) string {
	if host, err := os.Hostname(); err == nil && address.IP.IsUnspecified() {
		return net.JoinHostPort(host, fmt.Sprint(address.Port))
	}
	return address.String()
}

func (r *replica) apiToken() func() (string, error) {
	if r.APITokenFile == "" {
		return nil
	}
	var failures logRateLimit
	return func() (string, error) {
		token, err := readToken(r.APITokenFile)
		if err != nil && failures.allow() {
			r.log.Error("the API refuses every request", "error", err)
		}
		return token, err
	}
}

// apiReplica implements api.Replica.
type apiReplica struct{ *replica }

func (r apiReplica) Owners() []api.Owner { return r.registry.owners() }

func (r apiReplica) Reader(partition int32) *state.Reader {
	return r.registry.reader(partition, r.SessionTimeout)
}

// Place guesses by our own senders' partitioner where any is allowed.
func (r apiReplica) Place(stream string, partitions int32) int32 {
	name := r.Partitioner
	if name == anyPartitioner {
		name = "murmur2"
	}
	place, _ := kafka.NewPartitioner(name, partitions) // The name was checked at the start.
	return place([]byte(stream))
}
