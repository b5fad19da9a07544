package e2e

import (
	"context"
	"log/slog"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/admin"
	"github.com/itrslog/itrslog/core"
	kit "github.com/itrslog/itrslog/internal/testkit"
	"github.com/itrslog/itrslog/itrslogtest"
	"github.com/itrslog/itrslog/sinks"
	"github.com/itrslog/itrslog/sinks/otlphttp"
)

// browser starts a headless Chromium that can reach nothing but loopback.
func browser(t *testing.T) context.Context {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.DisableGPU, chromedp.WindowSize(1200, 900), chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 { // Chromium refuses to start its sandbox as root
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stop := chromedp.NewExecAllocator(kit.Timeout(t, 3*time.Minute), options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	return ctx
}

// shows waits until an element has the given text.
func shows(t *testing.T, ctx context.Context, id, text string) { //nolint:revive // t comes first in a helper
	t.Helper()
	for got := ""; !strings.Contains(got, text); {
		if err := chromedp.Run(ctx, chromedp.Evaluate(`new Promise(requestAnimationFrame).then(() => document.getElementById("`+id+`").innerText)`, &got, awaited)); err != nil {
			t.Fatalf("#%s shows %q, and not %q: %v", id, got, text, err)
		}
	}
}

func TestAdminPage(t *testing.T) {
	const markup = `<img src=x onerror="document.title='run'">`
	receiver := kit.Receiver(t, itrslogtest.ReceiverConfig{})
	receiver.Always(itrslogtest.Reply{Status: 503, Message: markup + " hunter2"})
	sink, err := otlphttp.New(otlphttp.Config{Endpoint: receiver.HTTPEndpoint(), Headers: map[string]string{"key": "hunter2"}})
	kit.Must(t, err)
	r := kit.New(t, itrslog.Config{
		Sink: sink, CoreSink: func(core.ID) sinks.Sink { return sink }, Resource: []slog.Attr{slog.String("service.name", markup)},
		Retry: sinks.RetryPolicy{MaxInterval: 200 * time.Millisecond}, Limits: itrslog.Limits{RequestRecords: 1, ITRQueue: 2, OverflowQueue: 2},
	})
	server := httptest.NewServer(admin.New(r.Handler, admin.Config{Tail: 20, AllowLevelChanges: true}))
	defer server.Close()
	for range 10 {
		r.Component(7, markup).Info(t.Context(), markup)
	}

	ctx := browser(t)
	kit.Must(t, chromedp.Run(ctx, chromedp.Navigate(server.URL)))
	shows(t, ctx, "health", "503")
	for id, text := range map[string]string{"itr": "core 7", "global": "no core", "reasons": "queue_full", "service": markup, "error": markup, "tail": "<img src=x"} {
		shows(t, ctx, id, text)
	}
	var harmless bool
	kit.Must(t, chromedp.Run(ctx, chromedp.Evaluate(`document.title === "itrslog" && !document.querySelector("img") && !document.body.innerText.includes("hunter2")`, &harmless)))
	kit.Equal(t, "text stays text, and no secret shows", harmless, true)

	setLevels := func(list string) {
		kit.Must(t, chromedp.Run(ctx, chromedp.Focus("#levels"), chromedp.Evaluate(`document.getElementById("levels").select()`, nil), chromedp.SendKeys("#levels", list), chromedp.Click("#set")))
	}
	setLevels("loud")
	shows(t, ctx, "refusal", "is not a level")
	setLevels("warn,db=debug")
	receiver.Always(itrslogtest.Reply{})
	shows(t, ctx, "totals", "pending\n0")
	kit.Equal(t, "levels", r.Levels(), "warn,db=debug")
}

// TestDemoPage opens the demo's page. With SCREENSHOT set to a path, it saves a
// picture of it there.
func TestDemoPage(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), build(t, "../examples/demo"), "-admin")
	line := awaitLine(t, cmd, "The admin page is at ")
	ctx := browser(t)
	kit.Must(t, chromedp.Run(ctx, chromedp.Navigate(line[strings.Index(line, "http"):])))
	shows(t, ctx, "reasons", "queue_full")
	if path := os.Getenv("SCREENSHOT"); path != "" {
		var png []byte
		kit.Must(t, chromedp.Run(ctx, chromedp.FullScreenshot(&png, 100)))
		kit.Must(t, os.WriteFile(path, png, 0o600))
	}
	kit.Must(t, cmd.Process.Signal(os.Interrupt))
	kit.Must(t, cmd.Wait())
}

func awaited(p *runtime.EvaluateParams) *runtime.EvaluateParams { return p.WithAwaitPromise(true) }
