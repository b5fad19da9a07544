//go:build linux || darwin

package spool

import (
	"errors"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

var errUnsupported error

// lockDir opens and locks a directory of this user. The kernel drops the lock when
// the process dies.
func lockDir(path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	if err = unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = errLocked
	} else if err == nil {
		err = stillThere(f, path)
	}
	if err != nil {
		_ = f.Close()
		return nil, err
	}
	return f, nil
}

// isOwn reports whether this process's user made the file.
func isOwn(info os.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Geteuid()
}

func mapFile(f *os.File, size int) ([]byte, error) {
	mapping, err := unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	return mapping, os.NewSyscallError("mmap", err)
}

func unmap(mapping []byte) { _ = unix.Munmap(mapping) } // it fails only for memory that is not mapped

// dropPages takes the whole pages in b out of the process. They are of a shared
// mapping, so their content stays in the file.
func dropPages(b []byte) {
	page := os.Getpagesize()
	if skip := -int(uintptr(unsafe.Pointer(unsafe.SliceData(b)))) & (page - 1); len(b)-skip >= page {
		_ = unix.Madvise(b[skip:][:(len(b)-skip)&^(page-1)], unix.MADV_DONTNEED) // it is only advice
	}
}
