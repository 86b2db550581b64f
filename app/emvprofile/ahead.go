package emvprofile

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"samdesk/domain/emv/pki"
)

// keysAhead is how many cards' RSA keys wait in memory at most.
const keysAhead = 64

// rsaKeys are an application's keys, by role.
type rsaKeys = [len(roles)]pki.PrivateKey

// GenerateAhead has all cores generate the RSA keys of up to that many cards,
// so that [Preparer.Prepare] need not wait for them. stop ends it and drops the
// keys that were not used. A profile without RSA card keys starts nothing.
func (p *Preparer) GenerateAhead(cards int) (stop func()) {
	if !slices.ContainsFunc(p.applications, func(a *application) bool { return a.rsa.bits != [len(roles)]int{} }) {
		return func() {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	ready := make(chan []rsaKeys, keysAhead)
	var started atomic.Int64
	var workers, all sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for ctx.Err() == nil && started.Add(1) <= int64(cards) {
				generated, err := p.generateKeys()
				if err != nil {
					return // Prepare then generates its own, and reports the failure.
				}
				select {
				case ready <- generated:
				case <-ctx.Done():
				}
			}
		})
	}
	all.Go(func() {
		workers.Wait()
		close(ready)
	})
	p.ahead.Store(&ready)
	return func() {
		p.ahead.CompareAndSwap(&ready, nil)
		cancel()
		all.Wait()
	}
}

// nextKeys returns one card's keys, by application.
func (p *Preparer) nextKeys() ([]rsaKeys, error) {
	if ready := p.ahead.Load(); ready != nil {
		if generated, ok := <-*ready; ok {
			return generated, nil
		}
	}
	return p.generateKeys()
}

func (p *Preparer) generateKeys() ([]rsaKeys, error) {
	generated := make([]rsaKeys, len(p.applications))
	for i, a := range p.applications {
		for role, bits := range a.rsa.bits {
			if bits == 0 {
				continue
			}
			var err error
			if generated[i][role], err = pki.Generate(p.desk.Random, bits, a.rsa.exponent); err != nil {
				return nil, err
			}
		}
	}
	return generated, nil
}
