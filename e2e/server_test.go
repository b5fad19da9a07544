package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"go.opentelemetry.io/collector/pdata/ptrace"

	kit "github.com/itrslog/itrslog/internal/testkit"
)

func get(t *testing.T, url string) string {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	kit.Must(t, err)
	response, err := http.DefaultClient.Do(request)
	kit.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	kit.Must(t, err)
	return string(body)
}

func TestServerLogsCarryItsSpans(t *testing.T) {
	c := newCollector(t)
	cmd := exec.CommandContext(t.Context(), build(t, "../examples/server"), "-config", "../examples/server/server.yaml", "-listen", "127.0.0.1:0")
	cmd.Env = append(os.Environ(), "OTEL_EXPORTER_OTLP_ENDPOINT=http://"+c.addr["http"], "SPOOL_DIR="+t.TempDir())
	url := strings.TrimPrefix(awaitLine(t, cmd, "serving at "), "serving at ")
	for i := range 10 {
		kit.Equal(t, "answer", get(t, fmt.Sprint(url, "/orders/", i)), "shipped\n")
	}
	kit.Contains(t, get(t, url+"/debug/logs?format=json"), `"received":30`)
	kit.Must(t, cmd.Process.Signal(syscall.SIGTERM))
	kit.Must(t, cmd.Wait())

	content, err := os.ReadFile(filepath.Join(c.dir, "traces"))
	kit.Must(t, err)
	kinds := make(map[string]ptrace.SpanKind)
	for line := range bytes.Lines(content) {
		traces, err := new(ptrace.JSONUnmarshaler).UnmarshalTraces(line)
		kit.Must(t, err)
		for _, resource := range traces.ResourceSpans().All() {
			for _, scope := range resource.ScopeSpans().All() {
				for _, span := range scope.Spans().All() {
					kinds[span.TraceID().String()+span.SpanID().String()] = span.Kind()
				}
			}
		}
	}
	got := make(map[string]int)
	for _, r := range c.records() {
		_, onCore := r.Core()
		got[fmt.Sprint(r.Message()+r.EventName, ", span ", kinds[r.TraceID+r.SpanID], ", core ", onCore)]++
	}
	kit.Equal(t, "records", got, map[string]int{
		"order requested, span Server, core false": 10, "query, span Internal, core true": 10,
		"order.found, span Internal, core true": 10, "stopping, span Unspecified, core false": 1,
	})
}
