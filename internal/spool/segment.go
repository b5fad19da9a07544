package spool

import "os"

// A segment is one mapped file of slots. It is guarded by Spool.mu.
type segment struct {
	spool   *Spool
	path    string
	mapping []byte
	size    int // of its slots
	inUse   int
	kept    bool // a slot holds data for the next process
}

func (g *segment) idle() bool { return g.inUse == 0 && !g.kept }

var zeros [64 << 10]byte

// create writes the whole file before it maps it. A store into a page for which
// the disk has no room would kill the process. The file gets its name last, so
// that one with that name and no table can only be damaged.
func (g *segment) create() error {
	f, err := os.OpenFile(g.path+unfinished, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.Write(emptyTable())
	for left := fileBytes(g.size) - tableBytes; left > 0 && err == nil; left -= len(zeros) {
		_, err = f.Write(zeros[:min(left, len(zeros))])
	}
	if err == nil {
		err = os.Rename(f.Name(), g.path)
	}
	if err == nil {
		g.mapping, err = mapFile(f, fileBytes(g.size))
	}
	if err != nil { // which says more than these could
		_, _ = os.Remove(f.Name()), os.Remove(g.path)
	}
	return err
}
