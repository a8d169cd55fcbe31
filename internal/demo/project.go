package demo

import (
	"bytes"
	"context"
	_ "embed" // for the two files below
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"text/template"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
	"github.com/fedhub/fedhub/internal/trust/client"
)

var (
	//go:embed policy.yaml.tmpl
	policyTemplate string
	//go:embed project-rules.yaml
	projectRules []byte
)

const membersPath = "/demo/project/members/"

// positions is the Polar Project's member list: an outside source of attributes.
var positions = map[string]string{"alice@northbridge.example": "leader", "chie@hokuto.example": "modeller"}

func serveMember(w http.ResponseWriter, r *http.Request) {
	position, known := positions[r.PathValue("name")]
	if !known {
		w.WriteHeader(http.StatusNotFound)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Connection", "close") // an idle one would hold up the demo's end
	fmt.Fprintf(w, `{"position": %q}`, position)
}

// addPolicy appends to the configuration what an operator would write for the project and its cluster.
func (f *federation) addPolicy(path string, cluster *service) error {
	file, err := os.OpenFile(path, os.O_APPEND|os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	var universities []string
	for _, u := range f.universities {
		universities = append(universities, u.entityID())
	}
	values := struct{ Universities, Members, Cluster, Token, Passport, Secret string }{
		strings.Join(universities, ", "), f.hubURL + membersPath, cluster.entityID(), cluster.token, f.peerURL + "/demo/" + f.passport.slug, f.passport.secret,
	}
	return errors.Join(template.Must(template.New("").Parse(policyTemplate)).Execute(file, values), file.Close(),
		os.WriteFile(filepath.Join(filepath.Dir(path), "project-rules.yaml"), projectRules, 0o600))
}

// askPermission asks the hub's decision service which of the service's actions a person may take.
func (s *service) askPermission(ctx context.Context, subject string) ([]string, error) {
	question, err := json.Marshal(struct {
		Subject  string   `json:"subject"`
		Resource string   `json:"resource"`
		Actions  []string `json:"actions"`
	}{subject, s.URL() + "jobs", s.actions})
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.hubURL+downstream.JSONDecisionPath, bytes.NewReader(question))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+s.token)
	request.Close = true
	response, err := (&http.Client{Timeout: 10 * time.Second}).Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var ruling struct{ Actions []string }
	err = json.NewDecoder(response.Body).Decode(&ruling) // a refusal has no actions
	return ruling.Actions, err
}

// The credentials of the portal's API, which are as public as the passwords.
const apiClient, apiSecret = "glacier-api", "a-secret-for-the-demo"

// addAPI gives tokens a resource to be for.
func addAPI(c *config.Config) {
	c.OIDC.Clients = []config.Client{{Secret: config.NewSecret(apiSecret), Client: client.Client{
		ID: apiClient, Origin: client.Configured, Metadata: client.Metadata{Name: "Glacier data API", Method: client.Basic},
	}}}
	c.OIDC.Resources = []client.Resource{{
		ID: "https://glacier.example/api", Name: "Glacier data API", ServedBy: apiClient, Clients: []string{client.All},
		Scopes: []client.Scope{{Name: "read", Label: "Read the project’s records"}, {Name: "upload", Label: "Add records"}},
	}}
}
