// Package config builds an [itrslog.Config] from the environment or from YAML.
//
// It neither connects, opens a log file nor starts a goroutine. It links every
// sink; a program that wants to stay small builds its Config by hand.
//
// The file schema.json, beside this package, describes the YAML for editors.
package config

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/itrslog/itrslog"
	"github.com/itrslog/itrslog/internal/levels"
	"github.com/itrslog/itrslog/internal/otelenv"
	"github.com/itrslog/itrslog/sinks"
	"github.com/itrslog/itrslog/sinks/otlpfile"
	"github.com/itrslog/itrslog/sinks/otlpgrpc"
	"github.com/itrslog/itrslog/sinks/otlphttp"
)

// FromEnv returns the Config that the environment describes: the files that
// ITRSLOG_CONFIG lists, as [Load] reads them; or else the standard OTEL_*
// variables. If none of those asks for an exporter, it is a Config for the console.
// ITRSLOG_LEVEL, in the form of [itrslog.Config.Levels], and ITRSLOG_SPOOL_DIR win
// over either.
//
// A malformed variable is ignored after a warning on stderr, as the OpenTelemetry
// specification asks. A file, an endpoint or a certificate that cannot work is an
// error.
func FromEnv() (cfg itrslog.Config, err error) {
	var env otelenv.Reader
	defer env.Report()
	if env.Bool("OTEL_SDK_DISABLED") {
		return itrslog.Config{Level: itrslog.LevelOff}, nil
	}
	if env.String("OTEL_CONFIG_FILE") != "" {
		env.Warn("OTEL_CONFIG_FILE", "itrslog has its own format; name such a file in ITRSLOG_CONFIG")
	}
	if paths := env.String("ITRSLOG_CONFIG"); paths != "" {
		cfg, err = Load(slices.DeleteFunc(filepath.SplitList(paths), func(p string) bool { return p == "" })...)
	} else {
		cfg, err = fromOTel(&env)
	}
	if err != nil {
		return itrslog.Config{}, err
	}
	cfg.SpoolDir = cmp.Or(env.String("ITRSLOG_SPOOL_DIR"), cfg.SpoolDir)
	if text := env.String("ITRSLOG_LEVEL"); text != "" {
		if spec, err := levels.Parse(text); err != nil {
			env.Warn("ITRSLOG_LEVEL", "%v", err)
		} else {
			setLevels(&cfg, spec)
		}
	}
	return cfg, nil
}

func fromOTel(env *otelenv.Reader) (itrslog.Config, error) {
	var cfg itrslog.Config
	limitsFromEnv(env, &cfg)

	exporters := env.List([]string{"otlp", "console", "otlp/stdout", "none"}, "OTEL_LOGS_EXPORTER")
	if len(exporters) == 0 && exporterIsSet(env) {
		exporters = []string{"otlp"}
	}
	if len(exporters) == 1 && exporters[0] == "none" {
		cfg.Level = itrslog.LevelOff
	}
	var all []sinks.Sink
	for _, name := range exporters {
		sink, err := exporterFromEnv(name)
		if err != nil {
			return itrslog.Config{}, err
		}
		if sink != nil {
			all = append(all, sink)
		}
	}
	cfg.Sink = fanOut(all)
	return cfg, nil
}

func exporterFromEnv(name string) (sink sinks.Sink, err error) {
	switch name {
	case "console":
		sink = sinks.Console(sinks.ConsoleConfig{Writer: os.Stdout})
	case "otlp/stdout":
		sink, err = otlpfile.New(otlpfile.Config{})
	case "otlp":
		var quiet otelenv.Reader // otlphttp warns of a bad protocol itself
		if quiet.Protocol() == otelenv.GRPC {
			return otlpgrpc.New(otlpgrpc.Config{})
		}
		return otlphttp.New(otlphttp.Config{})
	}
	return sink, err
}

func exporterIsSet(env *otelenv.Reader) bool {
	for _, setting := range []string{"ENDPOINT", "PROTOCOL", "HEADERS", "COMPRESSION", "TIMEOUT", "INSECURE", "CERTIFICATE", "CLIENT_CERTIFICATE", "CLIENT_KEY"} {
		if env.String(otelenv.Exporter(setting)...) != "" {
			return true
		}
	}
	return false
}

// unlimited stands for a timeout of 0, which in a Config would be the default.
const unlimited = 100 * 365 * 24 * time.Hour

func limitsFromEnv(env *otelenv.Reader, cfg *itrslog.Config) {
	if d, ok := env.Millis("OTEL_BLRP_SCHEDULE_DELAY"); ok {
		cfg.FlushInterval = max(d, time.Nanosecond)
	}
	if d, ok := env.Millis("OTEL_BLRP_EXPORT_TIMEOUT"); ok {
		cfg.ExportTimeout = cmp.Or(d, unlimited)
	}
	if n, ok := env.Int(1, "OTEL_BLRP_MAX_EXPORT_BATCH_SIZE"); ok {
		cfg.Limits.RequestRecords = n
	}
	if env.String("OTEL_BLRP_MAX_QUEUE_SIZE") != "" {
		env.Warn("OTEL_BLRP_MAX_QUEUE_SIZE", "queues are bounded in batches and bytes, not in records")
	}
	if n, ok := env.Int(0, "OTEL_LOGRECORD_ATTRIBUTE_COUNT_LIMIT", "OTEL_ATTRIBUTE_COUNT_LIMIT"); ok {
		cfg.Limits.AttrCount = cmp.Or(n, -1)
	}
	if n, ok := env.Int(0, "OTEL_LOGRECORD_ATTRIBUTE_VALUE_LENGTH_LIMIT", "OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT"); ok {
		cfg.Limits.AttrValueLength = cmp.Or(n, -1)
	}
}
