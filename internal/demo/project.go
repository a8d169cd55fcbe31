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
	"text/template"
	"time"

	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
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
	values := struct{ Members, Cluster, Token, Passport, Secret string }{
		f.hubURL + membersPath, cluster.entityID(), cluster.token, f.peerURL + "/demo/" + f.passport.slug, f.passport.secret,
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
