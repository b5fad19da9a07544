package main

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"time"

	"go.opentelemetry.io/contrib/bridges/otelslog"
	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploggrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploghttp"
	sdklog "go.opentelemetry.io/otel/sdk/log"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/config"
	"github.com/itrslog/itrslog/itrslogtest"
)

// A stack logs in a process of its own, whose whole CPU time is measured. The
// receiver is in this one.

const (
	cpuRecords = 200_000
	burst      = 1000
	// inFlight is how far a stack may be ahead of the receiver when a burst begins.
	// With the burst, it stays within the SDK's queue of 2,048.
	inFlight = 1000
)

func playRole(stack string) {
	var call func()
	var flush func() error
	if stack == "official" {
		var exporter sdklog.Exporter
		var err error
		if os.Getenv("OTEL_EXPORTER_OTLP_PROTOCOL") == "grpc" {
			exporter, err = otlploggrpc.New(bg)
		} else {
			exporter, err = otlploghttp.New(bg)
		}
		must(err)
		provider := sdklog.NewLoggerProvider(sdklog.WithProcessor(sdklog.NewBatchProcessor(exporter)))
		call, flush = slogFive(bg, otelslog.NewLogger("perf", otelslog.WithLoggerProvider(provider))), func() error { return provider.ForceFlush(bg) }
	} else {
		cfg, err := config.FromEnv()
		must(err)
		h, err := itrslog.NewHandler(cfg)
		must(err)
		if call, flush = slogFive(bg, slog.New(h)), func() error { return h.Flush(bg) }; stack == "component" {
			call = viaComponent(h)
		}
	}
	// Each line on stdin asks for one burst.
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		repeat("", call).run(burst)
	}
	must(flush())
}

// cpuPerRecord returns the nanoseconds of CPU for each record, beyond what the
// process takes to start and stop.
func cpuPerRecord(receiver *itrslogtest.Receiver, stack, protocol, compression string) float64 {
	endpoint := receiver.HTTPEndpoint()
	if protocol == "grpc" {
		endpoint = receiver.GRPCEndpoint()
	}
	run := func(records int) (cpu time.Duration, complete bool) {
		receiver.Reset()
		self, err := os.Executable()
		must(err)
		cmd := exec.CommandContext(bg, self, "-role", stack)
		cmd.Env = []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + endpoint, "OTEL_EXPORTER_OTLP_PROTOCOL=" + protocol, "OTEL_EXPORTER_OTLP_COMPRESSION=" + compression}
		cmd.Stderr = os.Stderr
		in, err := cmd.StdinPipe()
		must(err)
		must(cmd.Start())
		for sent := 0; sent < records; sent += burst {
			// Waiting for the receiver, and not for a clock, keeps the SDK's queue from
			// overflowing however slow the machine is.
			must(receiver.Wait(bg, sent-inFlight))
			_, err = io.WriteString(in, "\n")
			must(err)
		}
		must(in.Close())
		must(cmd.Wait())
		return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), receiver.Len() == records
	}
	idle, _ := run(burst)
	busy, complete := run(cpuRecords + burst)
	if !complete {
		must(fmt.Errorf("%s delivered %d of %d records", stack, receiver.Len(), cpuRecords+burst))
	}
	return float64(busy-idle) / cpuRecords
}

func measureCPU(r *report) {
	receiver, err := itrslogtest.NewReceiver(itrslogtest.ReceiverConfig{CountOnly: true})
	must(err)
	defer receiver.Stop()
	r.printf("The user and system time of a whole process that logs %d records and delivers every one, in ns for each. The receiver is in another process, "+
		"which lets the logging run at most %d records ahead, so that the official stack drops none.\n\n", cpuRecords, inFlight+burst)
	r.printf("| Transport | itrslog, `Component` | itrslog, slog | otelslog, the SDK and its exporter | slog, to the official stack |\n|---|--:|--:|--:|--:|\n")
	for _, transport := range []string{"http/protobuf none", "http/protobuf gzip", "grpc none", "grpc gzip"} {
		protocol, compression, _ := strings.Cut(transport, " ")
		var all [3]result
		for range max(1, rounds/4) {
			for i, stack := range []string{"component", "slog", "official"} {
				all[i].ns = append(all[i].ns, cpuPerRecord(receiver, stack, protocol, compression))
			}
		}
		r.printf("| %s | %.0f | %.0f | %.0f | %.3f |\n", strings.TrimSuffix(strings.Replace(transport, " g", ", g", 1), " none"), all[0].median(), all[1].median(), all[2].median(), all[1].over(all[2]))
		if transport == "http/protobuf none" {
			r.target("CPU for each record delivered over OTLP/HTTP, to the official stack", all[1].over(all[2]), atMost, 0.1)
		}
	}
}
