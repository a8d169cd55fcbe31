//go:build interop

package interop

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/fedhub/fedhub/internal/testkit"
)

// tab is a tab of a real browser.
type tab struct {
	t   *testing.T
	ctx context.Context //nolint:containedctx // chromedp keeps the tab in it
}

// startChromium opens a browser that can resolve no name but localhost.
func startChromium(t *testing.T) *tab {
	t.Helper()
	program, err := exec.LookPath("chromium")
	if err != nil {
		testkit.Missing(t, "chromium")
	}
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]), chromedp.ExecPath(program), chromedp.DisableGPU,
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true),
		chromedp.IgnoreCertErrors)
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	return (&tab{t, ctx}).newTab()
}

// newTab opens a tab, and fails the test if a page in it breaks the CSP or throws.
func (b *tab) newTab() *tab {
	ctx, cancel := chromedp.NewContext(b.ctx)
	opened := &tab{b.t, ctx}
	testkit.Check(b.t, chromedp.Do(ctx, chromedp.EmulateViewport(1100, 720))) // the first context must outlive the tab
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.Type == chromedp.ConsoleException || strings.Contains(message.Text, "Content Security Policy") {
				b.t.Errorf("in the console: %s", message.Text)
			}
		}
	}()
	b.t.Cleanup(func() { cancel(); <-done })
	return opened
}

// run bounds one action, so that a stuck browser fails the step that it is stuck in.
func run[T any](b *tab, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(b.ctx, 20*time.Second)
	defer cancel()
	return chromedp.Run(ctx, action)
}

func (b *tab) do(step chromedp.Action[chromedp.Void]) *tab {
	b.t.Helper()
	_, err := run(b, step)
	testkit.Check(b.t, err)
	return b
}

func (b *tab) front() *tab {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, page.BringToFront, struct{}{})
	testkit.Check(b.t, err)
	return b
}

func (b *tab) open(address string) *tab {
	b.t.Helper()
	return b.front().do(chromedp.Navigate(address))
}

func (b *tab) evaluate(expression string) (string, error) {
	return run(b, chromedp.Evaluate[string](expression))
}

// see waits until the page has loaded and says all of these.
func (b *tab) see(phrases ...string) *tab {
	b.t.Helper()
	var text string
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		text, _ = b.evaluate(`document.readyState === "complete" ? location.href + "\n" + document.body.innerText : ""`) // fails between pages
		if !slices.ContainsFunc(phrases, func(phrase string) bool { return !strings.Contains(text, phrase) }) {
			return b
		}
	}
	b.t.Fatalf("waited for %q, and the page is %s", phrases, text)
	return nil
}

// click clicks, with the mouse, the link, button or label that has a phrase.
func (b *tab) click(phrase string) *tab {
	b.t.Helper()
	at, err := run(b.front(), chromedp.Evaluate[[2]float64](fmt.Sprintf(`{
		const target = [...document.querySelectorAll("a, button, label, summary")].find(e => e.innerText.includes(%q));
		target.scrollIntoView({block: "center"});
		const box = target.getClientRects()[0];
		[box.x + box.width / 2, box.y + box.height / 2] }`, phrase)))
	testkit.Check(b.t, err)
	return b.do(chromedp.MouseClickXY(at[0], at[1]))
}

// press types into whatever has the focus.
func (b *tab) press(keys string) *tab { return b.front().do(chromedp.KeyEvent(keys)) }

// back presses the back button.
func (b *tab) back() *tab {
	b.t.Helper()
	history, err := run(b.front(), chromedp.NavigationEntries())
	testkit.Check(b.t, err)
	_, err = chromedp.Call(b.ctx, page.NavigateToHistoryEntry, page.NavigateToHistoryEntryParams{EntryID: history.Entries[history.CurrentIndex-1].ID})
	testkit.Check(b.t, err)
	return b
}

func (b *tab) withoutJavaScript() *tab {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
	testkit.Check(b.t, err)
	return b
}

// look checks that the page fits a phone and a desktop, in dark and light. It saves
// screenshots into the folder that FEDHUB_SCREENSHOTS names, if any.
func (b *tab) look(name string) *tab {
	b.t.Helper()
	for _, view := range []struct {
		name, scheme  string
		width, height int64
	}{{"phone", "light", 360, 640}, {"dark", "dark", 1100, 720}, {"desktop", "light", 1100, 720}} {
		_, err := chromedp.Call(b.front().ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: view.scheme}},
		})
		testkit.Check(b.t, err)
		b.do(chromedp.EmulateViewport(view.width, view.height))
		if fits, err := b.evaluate(`String(document.documentElement.scrollWidth <= innerWidth)`); fits != "true" {
			b.t.Errorf("%s overflows on %s (%v)", name, view.name, err)
		}
		if dir := os.Getenv("FEDHUB_SCREENSHOTS"); dir != "" {
			image, err := run(b, chromedp.FullScreenshot(100))
			testkit.Check(b.t, err)
			testkit.Write(b.t, dir, name+"-"+view.name+".png", image)
		}
	}
	return b
}
