package cps

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/scp"
	"samdesk/domain/tlv"
)

// Sealed is a well-formed record whose MACs are not verified yet, and whose
// secrets are still under the transport keys.
type Sealed struct {
	number       int
	layout       Layout
	reference    []byte
	collation    string
	profiles     [][]byte
	applications []sealedApplication
}

// sealedApplication is section 3 of Table 3-8.
type sealedApplication struct {
	aid, owner, logData []byte
	transport           transport
	steps               []sealedStep
	// covered is the input of the MAC, and trailer the MAC key and the MAC.
	covered, trailer []byte
	trailerOffset    int64
}

// sealedStep is a processing step, with its object of the ICC data.
type sealedStep struct {
	action   byte
	required bool
	tag      tlv.Tag
	pdi      pdi
	expected Expectation
	offset   int64

	// dataOffset is zero until the step has its data.
	dataOffset int64
	dgis       []DGI
	dgiOffsets []int64
	commands   []Precomputed
}

// Parse checks a record's form, and needs no key. Its error is a [*FileError].
func (r Raw) Parse() (Sealed, error) {
	c := &cursor{r.Data, r.Offset, &FileError{Record: r.Number}}
	s := Sealed{number: r.Number}
	if err := s.layout.UnmarshalText(c.take("VNL", vnlSize)); err != nil {
		c.refuse("VNL", vnlSize, err)
	}
	if n := c.number("L-DATA", 2); n != len(c.data) {
		c.refuse("L-DATA", 2, fmt.Errorf("it announces %d bytes, but LCCA leaves %d", n, len(c.data)))
	}
	header := c.part("L-HDR", 2)
	for _, aid := range s.readHeader(&header) {
		s.applications = append(s.applications, readApplication(c, aid))
	}
	if c.end("L-DATA"); c.fault.Err != nil {
		return Sealed{}, c.fault
	}
	return s, nil
}

func (s *Sealed) readHeader(c *cursor) (aids [][]byte) {
	s.reference = c.part("L-CRN", 1).data
	if s.collation = string(c.take("STATUS-COLL", 2)); !slices.Contains([]string{"00", "01", "02", "03", "04"}, s.collation) {
		c.refuse("STATUS-COLL", 2, fmt.Errorf("%q is not a status from 00 to 04", s.collation))
	}
	for range c.byte("NUMBER-PID") {
		s.profiles = append(s.profiles, c.part("L-IDVC", 1).data)
	}
	count := c.byte("COUNT-AID")
	if count == 0 {
		c.refuse("COUNT-AID", 1, errors.New("the record has no application"))
	}
	for range count {
		aids = append(aids, readAID(c))
	}
	c.end("L-HDR")
	return aids
}

func readAID(c *cursor) []byte {
	aid := c.part("L-AID", 1).data
	if len(aid) < minAID || len(aid) > maxAID {
		c.refuse("L-AID", len(aid)+1, fmt.Errorf("an AID has %d to %d bytes, not %d", minAID, maxAID, len(aid)))
	}
	return aid
}

func readApplication(record *cursor, announced []byte) (a sealedApplication) {
	whole := record.data
	c := record.part("L-APPL", 2)
	size := 2 + len(c.data)

	device := c.part("L-PDD1", 1)
	if a.aid = readAID(&device); !bytes.Equal(a.aid, announced) {
		device.refuse("AID", len(a.aid), fmt.Errorf("it is %X, but the header announces %X", a.aid, announced))
	}
	a.transport = readTransport(device.part("L-TK", 1))
	device.end("L-PDD1")

	device = c.part("L-PDD2", 2)
	a.owner = device.part("L-IDOWNER", 1).data
	for steps := device.part("L-PS", 2); steps.more(); {
		a.steps = append(a.steps, readStep(&steps))
	}
	device.end("L-PDD2")

	a.logData = c.part("L-LOGDATA", 2).data
	a.readData(c.part("L-ICCDATA", 2))
	trailer := c.part("L-MACDATA", 1)
	if c.end("L-APPL"); c.fault.Err == nil {
		a.covered, a.trailer, a.trailerOffset = whole[:size-len(trailer.data)], trailer.data, trailer.offset
	}
	return a
}

func readStep(steps *cursor) sealedStep {
	c := steps.part("L-S", 1)
	s := sealedStep{offset: c.offset, action: c.byte("ACT")}
	if s.required = c.flag("REQ"); s.required && !s.personalises() {
		c.refuse("ACT", 2, fmt.Errorf("the action %02X is required, and only 0F and 0B are supported", s.action))
	}
	s.tag = tlv.Tag(c.byte("TAG"))
	instructions := c.part("L-PDI", 2)
	switch s.action {
	case actIndirect:
		s.pdi = readPDI(&instructions)
	case actDirect:
		instructions.end("L-PDI")
	}
	s.expected = readExpectation(c.part("L-POINTER", 2))
	c.end("L-S")
	return s
}

func (s sealedStep) personalises() bool { return s.action == actIndirect || s.action == actDirect }

// readData gives each object of the ICC data to the first step that has its tag
// and no data yet (Figures 3 to 5).
func (a *sealedApplication) readData(c cursor) {
	for c.more() {
		offset := c.offset
		tag, value := c.object("ICC data")
		i := slices.IndexFunc(a.steps, func(s sealedStep) bool { return s.tag == tag && s.dataOffset == 0 })
		if i < 0 {
			c.failAt(offset, "ICC data", fmt.Errorf("no processing step takes the data with tag %s", tag))
			return
		}
		a.steps[i].readData(value)
	}
	if !slices.ContainsFunc(a.steps, sealedStep.personalises) {
		c.failAt(c.offset, "PS", errors.New("no processing step personalises the application"))
	}
	for _, s := range a.steps {
		if s.personalises() && len(s.dgis)+len(s.commands) == 0 {
			c.failAt(s.offset, "TAG", fmt.Errorf("the ICC data has nothing under tag %s", s.tag))
		}
	}
}

// maxDGIs bounds a step, whose instructions are checked in quadratic time.
const maxDGIs = 1024

func (s *sealedStep) readData(c cursor) {
	for s.dataOffset = c.offset; s.personalises() && c.more(); {
		if err := s.readItem(&c); err != nil {
			c.failAt(c.offset, "ICC data", err)
		}
	}
}

func (s *sealedStep) readItem(c *cursor) error {
	if s.action == actDirect {
		command, rest, err := readCommand(c.data)
		if err == nil {
			s.commands = append(s.commands, command)
			c.take("ICC data", len(c.data)-len(rest))
		}
		return err
	}
	dgi, rest, err := readDGI(c.data)
	if err != nil {
		return err
	}
	if len(s.dgis) == maxDGIs {
		return fmt.Errorf("a step may have at most %d DGIs", maxDGIs)
	}
	if slices.Contains(s.pdi.encrypted, dgi.ID) {
		dgi.Encryption = Padded
	}
	s.dgis, s.dgiOffsets = append(s.dgis, dgi), append(s.dgiOffsets, c.offset)
	c.take("ICC data", len(c.data)-len(rest))
	return nil
}

// consistent reports instructions that the step's groupings cannot follow.
func (s sealedStep) consistent() error {
	if err := checkDGIs(s.dgis); err != nil {
		return err
	}
	_, err := s.pdi.schedule(s.dgis, scp.Plain)
	return err
}

// ReferenceOffset is where the record's CRN lies in the file: after VNL, L-DATA,
// L-HDR and L-CRN.
func (r Raw) ReferenceOffset() int64 { return r.Offset + vnlSize + 2 + 2 + 1 }
