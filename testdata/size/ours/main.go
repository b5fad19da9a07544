// This program logs through the root package and otlphttp alone.
package main

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/sinks/otlphttp"
)

func main() {
	sink, err := otlphttp.New(otlphttp.Config{})
	slog.SetDefault(itrslog.New(itrslog.Config{Sink: sink}))
	defer itrslog.Shutdown(context.Background())
	slog.Info("built to be measured, not run", "err", err, "get", http.Get)
}
