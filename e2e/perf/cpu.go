package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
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
	flatOutRecords = 400_000 // they fit our memory cap
	pacedRecords   = 100_000
	burst          = 1000
	pause          = 20 * time.Millisecond // between bursts
	// inFlight is how far the official stack may be ahead of the receiver when a
	// burst begins. With the burst, it stays within the SDK's queue of 2,048.
	inFlight = 1000
)

func playRole(stack string) {
	var call func()
	var flush func(context.Context) error
	switch stack {
	case "nothing":
		call, flush = slogFive(bg, slog.New(noHandler{})), func(context.Context) error { return nil }
	case "official":
		var exporter sdklog.Exporter
		var err error
		if os.Getenv("OTEL_EXPORTER_OTLP_PROTOCOL") == "grpc" {
			exporter, err = otlploggrpc.New(bg)
		} else {
			exporter, err = otlploghttp.New(bg)
		}
		must(err)
		provider := sdklog.NewLoggerProvider(sdklog.WithProcessor(sdklog.NewBatchProcessor(exporter)))
		call, flush = slogFive(bg, otelslog.NewLogger("perf", otelslog.WithLoggerProvider(provider))), provider.ForceFlush
	default:
		cfg, err := config.FromEnv()
		must(err)
		h, err := itrslog.NewHandler(cfg)
		must(err)
		if call, flush = slogFive(bg, slog.New(h)), h.Flush; stack == "component" {
			call = viaComponent(h)
		}
	}
	// Each line on stdin asks for one burst; or, if it is empty, for nothing.
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		repeat("", call).run(burst * len(lines.Bytes()))
	}
	// The receiver decodes every record, and may be many seconds behind.
	ctx, cancel := context.WithTimeout(bg, time.Minute)
	defer cancel()
	must(flush(ctx))
}

// cpuPerRecord returns the nanoseconds of CPU for each record, beyond what the
// process takes to start, to connect, and to be woken for each burst.
func cpuPerRecord(receiver *itrslogtest.Receiver, stack, protocol, compression string, paced bool) float64 {
	total := flatOutRecords
	if paced {
		total = pacedRecords
	}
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
		for sent, pace := 0, time.Tick(pause); sent < total+burst; sent += burst {
			if paced {
				<-pace
			}
			if stack == "official" {
				must(receiver.Wait(bg, min(sent, records)-inFlight))
			}
			_, err = io.WriteString(in, map[bool]string{true: "+"}[sent < records]+"\n")
			must(err)
		}
		must(in.Close())
		must(cmd.Wait())
		return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), receiver.Len() == records || stack == "nothing"
	}
	idle, _ := run(burst)
	busy, complete := run(total + burst)
	if !complete {
		must(fmt.Errorf("%s delivered %d of %d records", stack, receiver.Len(), total+burst))
	}
	return float64(busy-idle) / float64(total)
}

func measureCPU(r *report) {
	receiver, err := itrslogtest.NewReceiver(itrslogtest.ReceiverConfig{CountOnly: true})
	must(err)
	defer receiver.Stop()
	r.printf("The user and system time of a whole process, in ns for each record, beyond the same process logging only its first %d. "+
		"The receiver is in another process, and gets every record. Flat out is %d records, with the official stack held back just enough to drop none. "+
		"Paced is %d records, at %d a second.\n\n", burst, flatOutRecords, pacedRecords, burst*time.Second/pause)
	r.printf("| Transport | itrslog, `Component` | itrslog, slog | otelslog, the SDK and its exporter | slog, a handler that does nothing | itrslog's slog, to the official stack |\n|---|--:|--:|--:|--:|--:|\n")
	for i, c := range []struct {
		name, protocol, compression string
		paced                       bool
	}{
		{"HTTP, flat out", "http/protobuf", "none", false}, {"HTTP, paced", "http/protobuf", "none", true}, {"HTTP with gzip, flat out", "http/protobuf", "gzip", false},
		{"gRPC, flat out", "grpc", "none", false}, {"gRPC with gzip, flat out", "grpc", "gzip", false},
	} {
		var all [4]result
		for range max(1, rounds/4) {
			for j, stack := range []string{"component", "slog", "official", "nothing"} {
				all[j].ns = append(all[j].ns, cpuPerRecord(receiver, stack, c.protocol, c.compression, c.paced))
			}
		}
		r.printf("| %s | %.0f | %.0f | %.0f | %.0f | %.3f |\n", c.name, all[0].median(), all[1].median(), all[2].median(), all[3].median(), median(all[1].over(all[2])))
		if i < 2 {
			r.target("CPU for each record delivered, to the official stack: "+c.name, all[1].over(all[2]), atMost, 0.1)
		}
	}
}
