// Command reload logs once a second, and reads its configuration again on SIGHUP.
//
//	go run ./examples/reload examples/configs/console.yaml
package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/config"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	err := run(ctx, os.Args[1:], hangups)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, paths []string, hangups <-chan os.Signal) error {
	cfg, err := config.Load(paths...)
	if err != nil {
		return err
	}
	h, err := itrslog.NewHandler(cfg)
	if err != nil {
		return err
	}
	logger := slog.New(h)
	logger.Info("edit the file, then send SIGHUP", "pid", os.Getpid())

	for tick := time.Tick(time.Second); ; {
		select {
		case <-tick:
			logger.Debug("tick")
		case <-hangups:
			// A bad file leaves the old configuration in force.
			if cfg, err = config.Load(paths...); err == nil {
				err = h.Reconfigure(ctx, cfg)
			}
			if err != nil {
				logger.Error("reload", "err", err)
			} else {
				logger.Info("reloaded", "levels", h.Levels())
			}
		case <-ctx.Done():
			return h.Shutdown(ctx)
		}
	}
}
