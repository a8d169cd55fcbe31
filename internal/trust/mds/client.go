package mds

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/fedhub/fedhub/internal/trust/entity"
)

const (
	publishTimeout = 15 * time.Minute
	maxReceipt     = 32 << 20
)

// Publish sends a signed document to a federation's address at a metadata service. A refusal
// is a [*Fault]. size is -1 if it is unknown.
func Publish(ctx context.Context, address, token string, document io.Reader, size int64) (*Receipt, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, io.NopCloser(document))
	if err != nil {
		return nil, err
	}
	request.ContentLength = size
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", entity.MediaType)
	request.Header.Set("Expect", "100-continue") // a refusal of the token then comes before the upload
	client := http.Client{Timeout: publishTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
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
