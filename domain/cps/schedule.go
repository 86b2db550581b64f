package cps

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/scp"
)

// parcel is the groupings of one STORE DATA, before any splitting.
type parcel []DGI

// session is the parcels that one secure channel carries.
type session struct {
	level   scp.Level
	parcels []parcel
}

// schedule applies GROUP, ORDER and SECLEV to the groupings.
func (in Instructions) schedule(dgis []DGI, level scp.Level) ([]session, error) {
	parcels, err := in.group(dgis)
	if err != nil {
		return nil, fmt.Errorf("GROUP: %w", err)
	}
	levels := in.Levels
	if len(levels) == 0 {
		levels = []LevelSet{{Level: level}}
	}
	channelOf, err := assignChannels(levels, parcels)
	if err != nil {
		return nil, fmt.Errorf("SECLEV: %w", err)
	}
	slices.SortStableFunc(parcels, func(a, b parcel) int { return channelOf(a) - channelOf(b) })
	if parcels, err = in.order(parcels); err != nil {
		return nil, fmt.Errorf("ORDER: %w", err)
	}
	// ORDER outranks SECLEV: where it interleaves levels, a level gets a second channel.
	var sessions []session
	for i, p := range parcels {
		if i == 0 || channelOf(p) != channelOf(parcels[i-1]) {
			sessions = append(sessions, session{level: levels[channelOf(p)].Level})
		}
		current := &sessions[len(sessions)-1]
		current.parcels = append(current.parcels, p)
	}
	if len(sessions) > 0 {
		in.endSurely(sessions[len(sessions)-1].parcels)
	}
	return sessions, nil
}

// endSurely keeps a grouping that the card may reject from being the one that
// completes personalisation, unless an instruction puts it there. The last
// record that is free to move takes its place, as no grouping depends on one.
func (in Instructions) endSurely(parcels []parcel) {
	free := func(p parcel) bool {
		return !p.completes() && !slices.ContainsFunc(in.Order, func(o Order) bool { return slices.Contains(o.DGIs, p[0].ID) })
	}
	if in.LeaveOpen || !in.mayReject(parcels[len(parcels)-1]) {
		return
	}
	for i, p := range slices.Backward(parcels) {
		if !free(p) {
			return
		}
		if len(p) == 1 && p[0].public() && !in.mayReject(p) {
			copy(parcels[i:], parcels[i+1:])
			parcels[len(parcels)-1] = p
			return
		}
	}
}

// group puts each group where its first member was (3.4.5).
func (in Instructions) group(dgis []DGI) ([]parcel, error) {
	groupOf := map[ID][]ID{}
	for _, group := range in.Groups {
		for _, id := range group {
			if groupOf[id] != nil {
				return nil, fmt.Errorf("DGI %s is listed twice", id)
			}
			if !slices.ContainsFunc(dgis, func(d DGI) bool { return d.ID == id }) {
				return nil, fmt.Errorf("the application has no DGI %s", id)
			}
			groupOf[id] = group
		}
	}
	parcels := make([]parcel, 0, len(dgis))
	for i, dgi := range dgis {
		switch group := groupOf[dgi.ID]; {
		case group == nil:
			parcels = append(parcels, dgis[i:i+1:i+1])
		case group[0] == dgi.ID && !slices.ContainsFunc(parcels, ledBy(dgi.ID)):
			parcels = append(parcels, members(dgis, group))
		}
	}
	return parcels, nil
}

func members(dgis []DGI, group []ID) (p parcel) {
	for _, id := range group {
		for _, dgi := range dgis {
			if dgi.ID == id {
				p = append(p, dgi)
			}
		}
	}
	return p
}

func ledBy(id ID) func(parcel) bool { return func(p parcel) bool { return p[0].ID == id } }

func (p parcel) completes() bool {
	return slices.ContainsFunc(p, func(d DGI) bool { return d.ID == Completion })
}

// claim notes that an instruction names a parcel, which it may do once.
func claim(claimed map[ID]int, parcels []parcel, id ID, by int) error {
	if _, twice := claimed[id]; twice {
		return fmt.Errorf("DGI %s is listed twice", id)
	}
	if !slices.ContainsFunc(parcels, ledBy(id)) {
		return fmt.Errorf("DGI %s is not in the application, or is not the first of its group", id)
	}
	claimed[id] = by
	return nil
}

// assignChannels says which entry of levels each parcel belongs to (3.4.6).
func assignChannels(levels []LevelSet, parcels []parcel) (func(parcel) int, error) {
	listed := map[ID]int{}
	for i, set := range levels {
		if !set.Level.Valid() {
			return nil, fmt.Errorf("%s is not a security level", set.Level)
		}
		if (i == len(levels)-1) != (len(set.DGIs) == 0) {
			return nil, errors.New("each level must list its DGIs, but for the last, which takes the rest")
		}
		for _, id := range set.DGIs {
			if err := claim(listed, parcels, id, i); err != nil {
				return nil, err
			}
		}
	}
	return func(p parcel) int {
		if i, ok := listed[p[0].ID]; ok {
			return i
		}
		return len(levels) - 1
	}, nil
}

// order applies ORDER (3.4.1) and sends DGI 7FFF last unless ORDER places it
// or something else there (4.3.5.2).
func (in Instructions) order(parcels []parcel) ([]parcel, error) {
	listed := map[ID]int{}
	runs := make([][]parcel, len(in.Order))
	for i, order := range in.Order {
		for _, id := range order.DGIs {
			if err := claim(listed, parcels, id, i); err != nil {
				return nil, err
			}
			for _, p := range parcels {
				if p[0].ID == id {
					runs[i] = append(runs[i], p)
				}
			}
		}
	}
	slots := make([]parcel, len(parcels))
	for i, order := range in.Order {
		if err := place(slots, runs[i], order.Position); err != nil {
			return nil, err
		}
	}
	var free, completion []parcel
	for _, p := range parcels {
		switch i, ok := listed[p[0].ID]; {
		case ok && in.Order[i].Position == Anywhere:
			free, runs[i] = append(free, runs[i]...), nil
		case !ok && p.completes():
			completion = append(completion, p)
		case !ok:
			free = append(free, p)
		}
	}
	free = append(free, completion...)
	for i := range slots {
		if slots[i] == nil {
			slots[i], free = free[0], free[1:]
		}
	}
	return slots, nil
}

func place(slots, run []parcel, position byte) error {
	start := int(position) - 1
	switch position {
	case Anywhere:
		return nil
	case Last:
		start = len(slots) - len(run)
	}
	for i, p := range run {
		if start+i >= len(slots) {
			return fmt.Errorf("DGI %s cannot be in command %d of %d", p[0].ID, start+i+1, len(slots))
		}
		if taken := slots[start+i]; taken != nil {
			return fmt.Errorf("DGIs %s and %s cannot both be in command %d", taken[0].ID, p[0].ID, start+i+1)
		}
		slots[start+i] = p
	}
	return nil
}
