package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

const hubConfig = `url: http://%s
metadata:
  signing: {key: own.key, cert: own.crt}
  sources: [{path: source.xml, certs: [own.crt]}]
  feeds: [{name: all}]
saml:
  signing: {key: own.key, cert: own.crt}
  encryption: {key: own.key, cert: own.crt}
mdq: {}
discovery: {}
`

// hub is the address of a running hub.
type hub string

type listed struct {
	EntityID string `json:"entity_id"`
	Title    string `json:"title"`
	Scope    string `json:"scope"`
}

// serve runs a hub with everything on, searches it, fills its cache of answers, and then has
// it refresh to aggregates in which every entity is new.
func (b *bench) serve() error {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	h := hub(listener.Addr().String())
	if err := errors.Join(listener.Close(), b.copies("source.xml", "first", 1), os.WriteFile(b.path("fedhub.yaml"), fmt.Appendf(nil, hubConfig, h), 0o600)); err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, b.path("fedhub"), "serve", "--config", b.path("fedhub.yaml"))
	if err := cmd.Start(); err != nil {
		return err
	}
	fmt.Println("A hub that serves the aggregate")
	if err := errors.Join(b.exercise(ctx, h), cmd.Process.Signal(os.Interrupt), cmd.Wait()); err != nil {
		return err
	}
	fmt.Printf("  at most %.0f MiB\n\n", peakMebibytes(cmd.ProcessState))
	return nil
}

func (b *bench) exercise(ctx context.Context, h hub) error {
	for i, mark := range []string{"first", "second", "third"} {
		if i > 0 {
			if err := b.copies("source.xml", mark, 1); err != nil {
				return err
			}
		}
		homes, err := h.await(ctx, mark)
		if err == nil && i == 0 {
			err = h.search(ctx, homes)
		}
		for j := 0; j < len(homes) && err == nil && i < 2; j++ {
			err = h.get(ctx, "/mdq/entities/"+url.PathEscape(homes[j].EntityID), "*/*", io.Discard)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// await waits until the hub has published the entities with a mark, and lists its homes.
func (h hub) await(ctx context.Context, mark string) (homes []listed, err error) {
	for head := new(beginning); !strings.Contains(string(*head), "urn:"+mark); time.Sleep(200 * time.Millisecond) {
		head = new(beginning)
		if err := h.get(ctx, "/feeds/all.xml", "*/*", head); ctx.Err() != nil {
			return nil, err
		}
	}
	var body strings.Builder
	if err := h.get(ctx, "/mdq/entities", "application/json", &body); err != nil {
		return nil, err
	}
	err = json.Unmarshal([]byte(body.String()), &homes)
	return homes, err
}

// beginning keeps the first bytes of a download, and then ends it.
type beginning []byte

func (b *beginning) Write(p []byte) (int, error) {
	if *b = append(*b, p...); len(*b) > 64<<10 {
		return 0, io.ErrShortWrite
	}
	return len(p), nil
}

// search types names letter by letter, then with a typo, and then an e-mail address.
func (h hub) search(ctx context.Context, homes []listed) error {
	const people = 200
	var taken []time.Duration
	for i := range people {
		home := homes[i*len(homes)/people]
		name := []rune(home.Title)
		queries := []string{string(slices.Insert(slices.Clone(name), len(name)/2, 'q')), "ann@" + home.Scope}
		for n := range min(len(name), 30) {
			queries = append(queries, string(name[:n+1]))
		}
		for _, query := range queries {
			began := time.Now()
			if err := h.get(ctx, "/mdq/entities?q="+url.QueryEscape(query), "application/json", io.Discard); err != nil {
				return err
			}
			taken = append(taken, time.Since(began))
		}
	}
	slices.Sort(taken)
	at := func(percent int) float64 { return taken[len(taken)*percent/100].Seconds() * 1000 }
	fmt.Printf("  %d searches among %d homes, over HTTP: median %.1f ms, 99th percentile %.1f ms\n", len(taken), len(homes), at(50), at(99))
	return nil
}

func (h hub) get(ctx context.Context, path, accept string, w io.Writer) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+string(h)+path, http.NoBody)
	if err != nil {
		return err
	}
	request.Header.Set("Accept", accept)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", path, response.Status)
	}
	_, err = io.Copy(w, response.Body)
	return err
}
