package server_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/db/dbtest"
	"github.com/fedhub/fedhub/internal/server"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
)

// operator runs a hub that is a metadata service and no proxy. Its folder has the keys hub,
// north and south, and the folder "local".
type operator struct {
	*testing.T
	*server.Server
	url, dir string
	config   *config.Config
	clock    *testkit.Clock
	log      testkit.Buffer
}

// signing begins a configuration's metadata section.
const signing = "metadata:\n  signing: {key: hub.key, cert: hub.crt}\n"

// local is a metadata section with the one folder.
const local = signing + "  sources: [{path: local}]\n"

func newOperator(t *testing.T, configuration, entities string) *operator {
	t.Helper()
	o := &operator{T: t, dir: t.TempDir(), clock: new(testkit.Clock)}
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { o.Handler.ServeHTTP(w, r) }))
	o.url = front.URL
	for _, name := range []string{"hub", "north", "south"} {
		testkit.Check(t, testkit.RSA(t, name).Save(filepath.Join(o.dir, name+".key"), filepath.Join(o.dir, name+".crt")))
	}
	if location := dbtest.Location(t); location.Postgres != "" {
		configuration += fmt.Sprintf("\ndatabase: %q\n", location.Postgres)
	}
	testkit.Write(t, o.dir, "local/all.xml", testkit.Group("", entities))
	var err error
	o.config, err = config.Load(testkit.Write(t, o.dir, config.FileName, "url: "+o.url+"\n"+configuration))
	testkit.Check(t, err)
	o.Server = o.node()
	t.Cleanup(front.Close)
	return o
}

// node starts the hub once more: as another node, or as itself after a restart.
func (o *operator) node() *server.Server {
	node, err := server.New(o.Context(), o.config, server.NewLog(&o.log, o.config.Log), o.clock.Now)
	testkit.Check(o, err)
	o.Cleanup(func() { testkit.Check(o, node.Close()) })
	return node
}

// after lets time pass, and does the background work.
func (o *operator) after(d time.Duration) *operator {
	o.clock.Advance(d)
	o.Refresh(o.Context())
	return o
}

// answer is a response, read whole.
type answer struct {
	status int
	http.Header
	body string
}

// send sends a request with headers, given as name and value in turn.
func (o *operator) send(method, path, body string, headers ...string) answer {
	request := httptest.NewRequestWithContext(o.Context(), method, path, strings.NewReader(body))
	request.RemoteAddr = "127.0.0.1:1"
	for header := range slices.Chunk(headers, 2) {
		request.Header.Set(header[0], header[1])
	}
	recorder := httptest.NewRecorder()
	o.Handler.ServeHTTP(recorder, request)
	response := recorder.Result()
	content, err := io.ReadAll(response.Body)
	testkit.Check(o, errors.Join(err, response.Body.Close()))
	return answer{response.StatusCode, response.Header, string(content)}
}

func (o *operator) get(path string, headers ...string) answer {
	return o.send(http.MethodGet, path, "", headers...)
}

// signed fetches what the hub has signed.
func (o *operator) signed(path string) *feed.Feed {
	o.Helper()
	return trusttest.Verified(o, "hub", o.get(path).body, o.clock.Now())
}

func (o *operator) status() server.Status {
	status, err := server.ReadStatus(o.config)
	testkit.Check(o, err)
	return status
}

// edition is a federation's feed, signed now.
func (o *operator) edition(signer, entities string) string {
	return trusttest.Sign(o, signer, trusttest.Aggregate(o.clock.Now(), entities))
}
