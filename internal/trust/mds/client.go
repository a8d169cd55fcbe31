package mds

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

const (
	publishTimeout = 15 * time.Minute
	maxReceipt     = 32 << 20
)

// Credentials are a peering point's: a token, or else a component's certificate.
type Credentials struct {
	Token string
	TLS   *tls.Config
}

// Search asks a metadata service, whose address ends in [Path], which entities some locators point to.
func Search(ctx context.Context, client *http.Client, address string, locators url.Values) (matches []Match, err error) {
	reply, err := outbound.Send(ctx, client, address+"?"+locators.Encode(), "", nil)
	switch {
	case err != nil, reply.Status == http.StatusNotFound:
		return nil, err
	case reply.Status != http.StatusOK:
		return nil, reply.Unexpected()
	}
	err = json.Unmarshal(reply.Body, &matches)
	return matches, err
}

// Publish sends a signed document to a federation's address at a metadata service. A refusal
// is a [*Fault]. size is -1 if it is unknown.
func Publish(ctx context.Context, address string, as Credentials, document io.Reader, size int64) (*Receipt, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, io.NopCloser(document))
	if err != nil {
		return nil, err
	}
	request.ContentLength = size
	request.Header.Set("Content-Type", entity.MediaType)
	request.Header.Set("Expect", "100-continue") // a refusal of the token then comes before the upload
	client := http.Client{Timeout: publishTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	if as.TLS == nil {
		request.Header.Set("Authorization", "Bearer "+as.Token)
	} else {
		client.Transport, request.Close = outbound.NewClient(as.TLS.Clone(), nil).Transport, true
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer response.Body.Close()
	body := json.NewDecoder(io.LimitReader(response.Body, maxReceipt))
	if receipt := new(Receipt); response.StatusCode == http.StatusOK && body.Decode(receipt) == nil && receipt.Result == accepted {
		return receipt, nil
	}
	if refused := new(Fault); body.Decode(refused) == nil && refused.Result != "" {
		return nil, refused
	}
	return nil, fmt.Errorf("the answer, with status %d, is not that of a metadata service; its address ends in %sFEDERATION", response.StatusCode, Path)
}
