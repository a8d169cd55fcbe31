package convert

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
)

// run is one application of a rule set.
type run struct {
	set     attribute.Set
	dropped []attribute.Dropped
	rule    *Rule
	called  string // what messages call that rule
	made    int
}

// derive counts a long value as many, so that the limit also bounds their size.
func (r *run) derive(text string, from ...attribute.Named) attribute.Value {
	r.made += 1 + len(text)/512 + ancestors(from)/16
	var inputs []string
	for _, input := range from {
		inputs = append(inputs, fmt.Sprintf("%s %.200q", input.Name, input.Text))
	}
	step := r.called
	if len(inputs) > 0 {
		step += " from " + strings.Join(inputs, " and ")
	}
	return attribute.Derive(strings.TrimSpace(text), step, from...)
}

func ancestors(values []attribute.Named) (n int) {
	for _, value := range values {
		for range value.Lineage() {
			n++
		}
	}
	return n
}

func (r *run) convert(m Move, keepOthers bool, convert change) {
	var made []attribute.Value
	for _, value := range r.set[m.From] {
		input := attribute.Named{Name: m.From, Value: value}
		texts, fits := convert(value.Text)
		switch {
		case value.Text == attribute.Unreadable, !fits && !keepOthers && (r.rule.Date != nil || m.To == attribute.ExpiryDate):
			r.dropped = append(r.dropped, attribute.Dropped{Named: attribute.Named{Name: m.To, Value: value}, Reason: "it could not be read by " + r.called, Malformed: true})
			continue
		case !fits && keepOthers && m.From == m.To, fits && m.From == m.To && slices.Equal(texts, []string{value.Text}):
			made = append(made, value)
			continue
		case !fits && keepOthers:
			texts = []string{value.Text}
		case len(texts) == 0 && m.From == m.To:
			r.dropped = append(r.dropped, attribute.Dropped{Named: input, Reason: "it is discarded by " + r.called})
		}
		for _, text := range texts {
			if made = append(made, r.derive(text, input)); r.made > maxValues {
				return
			}
		}
	}
	if m.From == m.To || r.rule.Rename != nil {
		delete(r.set, m.From)
	}
	r.write(m.To, m.Existing, made)
}

func (r *run) compose(c *Compose, names []attribute.Name) {
	var made []attribute.Value
	var choose func(chosen []attribute.Named)
	choose = func(chosen []attribute.Named) {
		if len(chosen) == len(names) {
			made = append(made, r.derive(c.Template.Fill(func(name attribute.Name) string { return chosen[slices.Index(names, name)].Text }), chosen...))
			return
		}
		for _, value := range r.set[names[len(chosen)]] {
			if r.made <= maxValues {
				choose(append(slices.Clip(chosen), attribute.Named{Name: names[len(chosen)], Value: value}))
			}
		}
	}
	if !slices.ContainsFunc(names, func(name attribute.Name) bool { return len(r.set[name]) == 0 }) {
		choose(nil)
	}
	r.write(c.To, c.Existing, made)
}

func (r *run) write(to attribute.Name, existing Existing, made []attribute.Value) {
	if len(made) == 0 || existing == prefer && len(r.set[to]) > 0 {
		return
	}
	if existing == replace {
		for _, old := range r.set[to] {
			r.dropped = append(r.dropped, attribute.Dropped{Named: attribute.Named{Name: to, Value: old}, Reason: "it is replaced by " + r.called})
		}
		delete(r.set, to)
	}
	r.set.Add(to, made...)
}
