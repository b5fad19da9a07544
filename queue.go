package itrslog

// A queue holds the batches of one path that wait for one worker, oldest first.
// It is guarded by cascade.mu.
//
// The overflow queue that cores share is one queue for each core, with a common
// room. That lets the worker serve cores in turn, and a quiet core claim its share.
type queue struct {
	worker  *worker
	account *account
	room    *room
	batches batchList

	backlogIndex int // its place in cascade.backlog, while it is not empty
	ready        bool
	nextReady    *queue
}

// A room limits the batches of one or more queues.
type room struct{ used, limit int }

func (r *room) full() bool { return r.used >= r.limit }

// pushLocked adds b in its order of sealing, whether or not there is room.
func (q *queue) pushLocked(b *batch) {
	c := q.worker.plan.cascade
	if q.batches.len == 0 {
		q.backlogIndex = len(c.backlog)
		c.backlog = append(c.backlog, q)
	}
	var at *batch
	if tail := q.batches.tail; tail != nil && tail.seq > b.seq {
		for at = q.batches.head; at.seq < b.seq; {
			at = at.next
		}
	}
	q.batches.insert(b, at)
	q.room.used++
	b.queue = q
	q.worker.ready.push(q)
}

func (q *queue) removeLocked(b *batch) {
	c := q.worker.plan.cascade
	q.batches.remove(b)
	q.room.used--
	if q.batches.len == 0 {
		last := c.backlog[len(c.backlog)-1]
		last.backlogIndex, c.backlog[q.backlogIndex] = q.backlogIndex, last
		c.backlog[len(c.backlog)-1] = nil
		c.backlog = c.backlog[:len(c.backlog)-1]
	}
}

// A readyList is the queues of a worker that may have batches, in their turn.
type readyList struct{ head, tail *queue }

func (l *readyList) push(q *queue) {
	if q.ready {
		return
	}
	if q.ready = true; l.head == nil {
		l.head = q
	} else {
		l.tail.nextReady = q
	}
	l.tail = q
}

func (l *readyList) pop() {
	q := l.head
	l.head, q.nextReady, q.ready = q.nextReady, nil, false
}

// peek returns the batch whose turn it is, or nil.
func (l *readyList) peek() *batch {
	for l.head != nil && l.head.batches.len == 0 {
		l.pop()
	}
	if l.head == nil {
		return nil
	}
	return l.head.batches.head
}

// takeLocked removes the batch that peek returned, and passes the turn on.
func (l *readyList) takeLocked(b *batch) {
	l.pop()
	b.queue.removeLocked(b)
	l.push(b.queue)
}
