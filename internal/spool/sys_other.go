//go:build !linux && !darwin

package spool

import (
	"errors"
	"os"
)

var errUnsupported = errors.New("the spool works on Linux and macOS only")

func lockDir(string) (*os.File, error)      { return nil, errUnsupported }
func isOwn(os.FileInfo) bool                { return false }
func mapFile(*os.File, int) ([]byte, error) { return nil, errUnsupported }
func unmap([]byte)                          {}
func dropPages([]byte)                      {}
