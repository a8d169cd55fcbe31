package aggregate

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

// newHTTPClient follows no redirect, which would take the person's name, and perhaps a
// password, to wherever the source says.
func newHTTPClient(config *tls.Config) *http.Client {
	config.MinVersion = tls.VersionTLS12
	return &http.Client{
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, MaxIdleConnsPerHost: 16, IdleConnTimeout: 30 * time.Second},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// reply is a response, read whole.
type reply struct {
	status int
	header http.Header
	body   []byte
}

func exchange(client *http.Client, request *http.Request) (reply, error) {
	request.Header.Set("User-Agent", "Fedhub")
	response, err := client.Do(request)
	if err != nil {
		return reply{}, fmt.Errorf("the request to %s got no answer: %w", request.URL.Host, errors.Unwrap(err)) // without the URL, which names the person
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer+1))
	if len(body) > maxAnswer {
		err = errTooLarge
	}
	return reply{response.StatusCode, response.Header, body}, err
}

func (r reply) unexpected() error {
	return fmt.Errorf("it answered %d %s", r.status, http.StatusText(r.status))
}
