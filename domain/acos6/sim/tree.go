package sim

import (
	"bytes"
	"maps"
	"slices"

	"samdesk/domain/apdu"
)

const capacity = 64 * 1024

func (c *ACOS6) mf() *file {
	if len(c.rom.Files) == 0 {
		return nil
	}
	return c.rom.Files[0]
}

func (c *ACOS6) parent(f *file) *file {
	if f.Parent < 0 {
		return nil
	}
	return c.rom.Files[f.Parent]
}

func (c *ACOS6) children(df *file) []*file {
	var children []*file
	for _, f := range c.rom.Files {
		if df != nil && c.parent(f) == df {
			children = append(children, f)
		}
	}
	return children
}

func first(files []*file, match func(*file) bool) *file {
	if i := slices.IndexFunc(files, func(f *file) bool { return f != nil && match(f) }); i >= 0 {
		return files[i]
	}
	return nil
}

func withID(id int) func(*file) bool { return func(f *file) bool { return f.ID == id } }

func withName(name []byte) func(*file) bool {
	return func(f *file) bool { return len(name) > 0 && bytes.Equal(f.Name, name) }
}

func withSFI(sfi byte) func(*file) bool {
	return func(f *file) bool { return !f.isDF() && f.SFI == sfi }
}

// family is the current DF and its children.
func (c *ACOS6) family() []*file { return append([]*file{c.ram.df}, c.children(c.ram.df)...) }

// enter makes f current. Leaving a DF ends its local rights (6.16).
func (c *ACOS6) enter(f *file) {
	df, ef := f, (*file)(nil)
	if !f.isDF() {
		df, ef = c.parent(f), f
	}
	if df != c.ram.df {
		isLocal := func(reference byte, _ bool) bool { return reference&local != 0 }
		maps.DeleteFunc(c.ram.verified, isLocal)
		maps.DeleteFunc(c.ram.authenticated, isLocal)
	}
	c.ram.df, c.ram.ef, c.ram.record = df, ef, noRecord
}

// createFile is 6.1. The scripts of 11.2 also send P1 = 01.
func (c *ACOS6) createFile(cmd command) ([]byte, apdu.Status) {
	if cmd.p1 > 1 || cmd.p2 != 0 {
		return nil, apdu.WrongParameters
	}
	f, status := parseFCP(cmd.data)
	if status != apdu.OK {
		return nil, status
	}
	if status := c.mayCreate(f, cmd); status != apdu.OK {
		return nil, status
	}
	f.Parent = slices.Index(c.rom.Files, c.ram.df)
	c.rom.Files = append(c.rom.Files, f)
	c.enter(f)
	return nil, apdu.OK
}

func (c *ACOS6) mayCreate(f *file, cmd command) apdu.Status {
	action, used := actCreateEF, f.footprint()
	if f.isDF() {
		action = actCreateDF
	}
	for _, other := range c.rom.Files {
		used += other.footprint()
	}
	switch {
	case (f.FDB == fdbMF) != (c.mf() == nil):
		return apdu.WrongData
	case f.FDB == fdbMF:
		return apdu.OK
	case c.ram.df.blocked():
		return swFileBlocked
	case !c.allows(c.ram.df, action, cmd):
		return apdu.NotAuthorised
	case first(c.family(), withID(f.ID)) != nil, first(c.family(), withName(f.Name)) != nil:
		return swFileExists
	case used > capacity:
		return apdu.NoSpace
	}
	return apdu.OK
}

// selectFile is 6.2.
func (c *ACOS6) selectFile(cmd command) ([]byte, apdu.Status) {
	acos2 := cmd.cla == classACOS
	switch {
	case cmd.p2 != 0 || (cmd.p1 != 0 && (cmd.p1 != 4 || acos2)):
		return nil, apdu.WrongParameters
	case cmd.p1 == 0 && cmd.p3 != 2 && (cmd.p3 != 0 || acos2), cmd.p1 == 4 && (cmd.p3 == 0 || cmd.p3 > 16):
		return nil, apdu.WrongLength
	case c.mf() == nil:
		return nil, swNoSelection
	}
	f := c.search(cmd)
	if f == nil {
		return nil, apdu.NotFound
	}
	c.enter(f)
	switch {
	case f.blocked():
		return nil, swFileBlocked
	case !acos2:
		return f.fci(), apdu.OK
	case f.ID>>8 == 0xFF:
		return nil, apdu.OK
	}
	return nil, swUserFile | low(slices.Index(c.children(c.mf()), f))
}

func (c *ACOS6) search(cmd command) *file {
	id, parent := number(cmd.data), c.parent(c.ram.df)
	near := append(c.family(), parent)
	switch {
	case cmd.cla == classACOS:
		return first(c.children(c.mf()), withID(id))
	case cmd.p1 == 4:
		return first(near, withName(cmd.data))
	case cmd.p3 == 0:
		return c.mf()
	case id == idCurrent:
		return c.ram.df
	}
	return first(slices.Concat(near, c.children(parent), []*file{c.mf()}, c.children(c.mf())), withID(id))
}

// subject finds the file of a life cycle command, and checks that the action
// is allowed (6.9 to 6.13).
func (c *ACOS6) subject(cmd command, current *file, act action) (*file, apdu.Status) {
	f := current
	switch {
	case cmd.p1 != 0 || cmd.p2 != 0:
		return nil, apdu.WrongParameters
	case cmd.p3 != 0 && cmd.p3 != 2:
		return nil, apdu.WrongLength
	case c.ram.df == nil || (cmd.p3 == 0 && f == nil):
		return nil, swNoSelection
	case cmd.p3 == 2:
		f = first(c.family(), withID(number(cmd.data)))
	}
	switch {
	case f == nil:
		return nil, apdu.NotFound
	case f.terminated():
		return nil, swTerminated
	case !c.allows(f, act, cmd):
		return nil, apdu.NotAuthorised
	}
	return f, apdu.OK
}

func (c *ACOS6) selected() *file {
	if c.ram.ef != nil {
		return c.ram.ef
	}
	return c.ram.df
}

func (c *ACOS6) setLife(cmd command, act action, life byte) ([]byte, apdu.Status) {
	f, status := c.subject(cmd, c.selected(), act)
	if status != apdu.OK {
		return nil, status
	}
	f.Life = life
	if cmd.p3 != 0 {
		c.ram.ef = nil // so that 11.2 goes on to activate the DF
	}
	return nil, apdu.OK
}

func aimsAtCard(cmd command) bool { return cmd.p1 == 1 && cmd.p2 == 0 && cmd.p3 == 0 }

// activate is 6.9.
func (c *ACOS6) activate(cmd command) ([]byte, apdu.Status) {
	if !aimsAtCard(cmd) {
		return c.setLife(cmd, actActivate, lifeActivated)
	}
	c.rom.Header[atFuse] = 0x00
	return nil, apdu.OK
}

// deactivate is 6.10.
func (c *ACOS6) deactivate(cmd command) ([]byte, apdu.Status) {
	if !aimsAtCard(cmd) {
		return c.setLife(cmd, actDeactivate, lifeDeactivated)
	}
	if !c.special(flagDeactivate) || c.ram.df != c.mf() {
		return nil, apdu.UnexplainedFault
	}
	c.rom.Header[atFuse] = erased
	return nil, apdu.OK
}

// terminateDF is 6.11.
func (c *ACOS6) terminateDF(cmd command) ([]byte, apdu.Status) {
	return nil, c.terminate(cmd, c.ram.df, true)
}

// terminateEF is 6.12.
func (c *ACOS6) terminateEF(cmd command) ([]byte, apdu.Status) {
	return nil, c.terminate(cmd, c.ram.ef, false)
}

func (c *ACOS6) terminate(cmd command, current *file, wantDF bool) apdu.Status {
	f, status := c.subject(cmd, current, actTerminate)
	if status != apdu.OK {
		return status
	}
	if f.isDF() != wantDF {
		return swWrongFileType
	}
	f.Life = lifeTerminated
	return apdu.OK
}

// deleteFile is 6.13. The last file created has no children.
func (c *ACOS6) deleteFile(cmd command) ([]byte, apdu.Status) {
	f, status := c.subject(cmd, c.selected(), actDelete)
	if status != apdu.OK {
		return nil, status
	}
	last, parent := len(c.rom.Files)-1, c.parent(f)
	switch {
	case parent == nil || f != c.rom.Files[last]:
		return nil, apdu.WrongData
	case !c.allows(parent, actDeleteChild, cmd):
		return nil, apdu.NotAuthorised
	}
	c.rom.Files = c.rom.Files[:last]
	c.enter(parent)
	return nil, apdu.OK
}
