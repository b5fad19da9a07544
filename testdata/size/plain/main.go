// This program uses slog and net/http alone.
package main

import (
	"log/slog"
	"net/http"
	"os"
)

func main() {
	slog.SetDefault(slog.New(slog.NewJSONHandler(os.Stderr, nil)))
	slog.Info("built to be measured, not run", "get", http.Get)
}
