package spool

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/itrslog/itrslog/internal/encode"
	"github.com/itrslog/itrslog/internal/render"
	"github.com/itrslog/itrslog/internal/wire"
)

// sealResource returns the content of the resource file: the head and its checksum.
func sealResource(head []byte) []byte {
	return binary.LittleEndian.AppendUint32(slices.Clone(head), crc32.Checksum(head, castagnoli()))
}

// Request returns the report as a request of one fatal record.
func (c Crash) Request(opts *encode.Options) []byte {
	const fatal = 21
	var e encode.Encoder
	e.Begin(opts, c.Time.UnixNano(), c.Time.UnixNano(), fatal, "FATAL")
	e.EventName("itrslog.crash")
	cause, _, _ := strings.Cut(strings.TrimSpace(c.Text), "\n")
	e.Message(cause)
	e.String("exception.stacktrace", c.Text)
	record, _ := e.End()
	var request wire.Builder
	request.Put(c.Resource, wire.AppendField(nil, wire.ScopeLogsScope, wire.AppendField(nil, wire.ScopeName, render.DefaultScope)), record)
	return request.Finish()
}
