package storage

import "sync"

// A gate keeps readers out while the file is replaced or closed. Unlike a sync.RWMutex it admits readers for as long as
// any is inside, so a View within a View cannot deadlock against a waiting Compact.
type gate struct {
	counting sync.Mutex
	inside   int
	occupied sync.Mutex // held by the readers together, or by whoever shut the gate
}

func (g *gate) enter() {
	g.counting.Lock()
	defer g.counting.Unlock()
	if g.inside++; g.inside == 1 {
		g.occupied.Lock()
	}
}

func (g *gate) leave() {
	g.counting.Lock()
	defer g.counting.Unlock()
	if g.inside--; g.inside == 0 {
		g.occupied.Unlock()
	}
}

func (g *gate) shut()   { g.occupied.Lock() }
func (g *gate) reopen() { g.occupied.Unlock() }
