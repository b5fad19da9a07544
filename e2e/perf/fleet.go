package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/sinks/otlphttp"
)

const collectorConfig = `
receivers:
  otlp: {protocols: {http: {endpoint: %q}}}
exporters:
  file: {path: %q, format: %s}
service:
  telemetry: {metrics: {level: none}}
  pipelines:
    logs: {receivers: [otlp], exporters: [file]}
`

// collectorCPU returns the CPU time of a Collector that starts, takes the records and stops.
func collectorCPU(program, format string, records int) time.Duration {
	listener, err := new(net.ListenConfig).Listen(bg, "tcp", "127.0.0.1:0")
	must(err)
	address := listener.Addr().String()
	must(listener.Close())
	config := program + ".yaml"
	must(os.WriteFile(config, fmt.Appendf(nil, collectorConfig, address, os.DevNull, format), 0o600))

	cmd := exec.CommandContext(bg, program, "--config", config)
	stderr, err := cmd.StderrPipe()
	must(err)
	must(cmd.Start())
	for lines := bufio.NewScanner(stderr); !strings.Contains(lines.Text(), "Everything is ready"); {
		if !lines.Scan() {
			must(fmt.Errorf("the Collector did not start: %w", cmd.Wait()))
		}
	}

	sink, err := otlphttp.New(otlphttp.Config{Endpoint: "http://" + address, IgnoreEnv: true})
	must(err)
	h, err := itrslog.NewHandler(itrslog.Config{Sink: sink})
	must(err)
	for range records / burst {
		repeat("", viaComponent(h)).run(burst)
		must(h.Flush(bg))
	}
	must(h.Shutdown(bg))
	if s := h.Stats(); s.Delivered != uint64(records) {
		must(fmt.Errorf("the Collector did not take every record: %+v", s.Counters))
	}
	must(cmd.Process.Signal(os.Interrupt))
	_, err = io.Copy(io.Discard, stderr)
	must(err)
	must(cmd.Wait())
	return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}

func measureCollector(r *report) {
	const records = 500_000
	dir, err := os.MkdirTemp("", "itrslog-perf")
	must(err)
	defer os.RemoveAll(dir)
	program := filepath.Join(dir, "collector")
	must(exec.CommandContext(bg, "go", "build", "-o", program, "./collector").Run())

	r.printf("The CPU time of the Collector in `e2e/collector`, for %d records over HTTP in requests of about %d. "+
		"It has no processor, and its file exporter writes to the null device.\n\n", records, burst)
	r.printf("| The exporter's format | ns for each record | Records a second for each CPU |\n|---|--:|--:|\n")
	for _, format := range []string{"proto", "json"} {
		var ns []float64
		for range max(1, rounds/7) {
			ns = append(ns, float64(collectorCPU(program, format, records+burst)-collectorCPU(program, format, burst))/records)
		}
		r.printf("| %s | %.0f | %.0f000 |\n", format, median(ns), 1e6/median(ns))
	}
}
