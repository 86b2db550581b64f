package pki

import (
	"errors"
	"fmt"
	"io"
	"math/big"
	"sync"
)

const (
	// primeRounds of Miller-Rabin come on top of ProbablyPrime's Baillie-PSW test.
	primeRounds = 4
	// A search sieves window odd numbers after a random start by the primes
	// below sieveLimit, and gives up after maxWindows.
	window     = 1024
	sieveLimit = 1 << 13
	maxWindows = 100
)

var smallPrimes = sync.OnceValue(func() []int64 {
	var primes []int64
	for n := int64(3); n < sieveLimit; n += 2 {
		if big.NewInt(n).ProbablyPrime(0) {
			primes = append(primes, n)
		}
	}
	return primes
})

// prime returns a prime p whose first two bits are set, so that two make a
// modulus of full length, and for which p-1 is coprime to exponent. crypto/rand
// would ignore the reader and waste half its primes under exponent 3.
func prime(random io.Reader, bits, exponent int) (*big.Int, error) {
	raw := make([]byte, (bits+7)/8)
	for range maxWindows {
		if _, err := io.ReadFull(random, raw); err != nil {
			return nil, fmt.Errorf("generate an RSA key: %w", err)
		}
		start := number(raw)
		start.Rsh(start, uint(8*len(raw)-bits)).SetBit(start, bits-1, 1).SetBit(start, bits-2, 1).SetBit(start, 0, 1)
		for i, unfit := range sieve(start, int64(exponent)) {
			if unfit {
				continue
			}
			if p := new(big.Int).Add(start, big.NewInt(2*int64(i))); p.BitLen() == bits && p.ProbablyPrime(primeRounds) {
				return p, nil
			}
		}
	}
	return nil, errors.New("generate an RSA key: the random source yields no prime")
}

// sieve marks each i for which start+2i has a small factor, or is 1 modulo
// exponent.
func sieve(start *big.Int, exponent int64) []bool {
	unfit := make([]bool, window)
	var rest, divisor big.Int
	mark := func(modulus, residue int64) {
		gap := (residue - rest.Mod(start, divisor.SetInt64(modulus)).Int64() + modulus) % modulus
		for i := (gap + gap%2*modulus) / 2; i < window; i += modulus {
			unfit[i] = true
		}
	}
	for _, small := range smallPrimes() {
		mark(small, 0)
	}
	mark(exponent, 1)
	return unfit
}
