package soak

import (
	"maps"
	"slices"
	"strings"

	"samdesk/app"
)

// announcement returns the Desk's notice that a SAM is unfinished, or nil. It
// fails the test if there is none for a SAM whose memory shows it half-keyed.
func (o *office) announcement(sam *chip, notices []app.Notice) *app.Notice {
	k := o.keying(sam)
	i := slices.IndexFunc(notices, func(n app.Notice) bool {
		return k.serial != "" && strings.HasPrefix(n.Title, "Unfinished SAM") && strings.Contains(n.Title, k.serial)
	})
	switch {
	case i < 0 && k.flaw != "":
		o.t.Fatalf("after job %d, the %s %s is half-keyed and the Desk does not say so: %s", o.jobs, sam.kind, k.serial, k.flaw)
	case i < 0:
		return nil
	case k.flaw != "":
		o.counts["half-keyed and announced: "+sam.kind]++
	}
	return &notices[i]
}

// key runs a job that writes keys into a SAM, and then whatever the Desk offers
// to finish it. It reports false if it was allowed to leave the SAM unfinished, and did.
func (o *office) key(j job, sam *chip, mayLeave bool) bool {
	o.skipToFault() // These jobs are few, so each first try meets one.
	for fresh := o.keying(sam).blank; ; {
		result := o.try(j)
		notice := o.announcement(sam, o.ask(askDesk).Notices)
		switch {
		case result.ok() && notice != nil:
			o.t.Fatalf("job %d, %s, succeeded and left %q on the Desk", o.jobs, j, notice.Title)
		case result.ok(), notice == nil && fresh && !o.keying(sam).blank:
			return true
		case !result.explained():
			o.t.Fatalf("job %d, %s, failed without a fault: %s", o.jobs, j, result.Err)
		case notice != nil && mayLeave && o.random.IntN(4) == 0:
			o.counts["SAMs left unfinished"]++
			return false
		case notice != nil:
			j.command, j.in = notice.Actions[0].Command, maps.Clone(j.in)
			delete(j.in, "back")
			maps.Copy(j.in, notice.Actions[0].Values)
		}
	}
}

// newSAM takes blank SAMs until one has been made.
func (o *office) newSAM(kind string, j job, master *chip) *chip {
	for {
		sam := o.blank(kind)
		o.sams = append(o.sams, sam)
		if o.key(j.with(nil, sam, master), sam, true) {
			return sam
		}
	}
}

func (o *office) newACOS(template string, empty bool) *chip {
	j := acosSetup(template)
	if empty {
		j.in["empty"] = app.On
	}
	sam := o.newSAM("acos6-sam", j, nil)
	if empty {
		o.update(sam)
	}
	o.key(newJob("acos lock").with(nil, sam), sam, false)
	return sam
}

// update brings an ACOS6-SAM to the vault's generations, and has each key proved.
func (o *office) update(sam *chip) {
	j := newJob("acos inject").with(sam, o.acos.master)
	if sam == o.acos.master {
		j = newJob("acos load").with(nil, sam)
	}
	o.key(j, sam, false)
	o.insist(newJob("acos check").with(nil, sam))
}

func (o *office) newWDCMC(samType string) *chip {
	return o.newSAM("wdcmc-sam", wdcmcCreate(samType), o.wdcmc.master)
}

func (o *office) makeSAMs() {
	o.acos.master, o.acos.issuing, o.acos.till = o.newACOS("master", false), o.newACOS("issuing", false), o.newACOS("top-up", false)
	o.wdcmc.master = o.newSAM("wdcmc-sam", wdcmcMaster(), nil)
	o.wdcmc.personalisation, o.wdcmc.till = o.newWDCMC("personalisation"), o.newWDCMC("combo")
}

// administer takes the next step of a round of SAM work, which begins again
// when it ends. Cards are issued and used between any two steps.
func (o *office) administer() {
	if len(o.agenda) == 0 {
		updates := []func(){func() { o.update(o.acos.master) }, func() { o.update(o.acos.till) }, func() { o.update(o.acos.issuing) }}
		o.agenda = slices.Concat(
			[]func(){o.rotateWDCMC, func() { o.insist(newJob("acos rotate")) }},
			updates,
			[]func(){o.planRekeying, func() { o.insist(newJob("acos retire")) }},
			updates,
			[]func(){
				func() { o.acos.till = o.newACOS("top-up", o.random.IntN(2) == 0) },
				func() { o.wdcmc.till = o.newWDCMC("combo") },
				o.rotateWDCMC,
			},
		)
	}
	step := o.agenda[0]
	o.agenda = o.agenda[1:]
	step()
}

func (o *office) rotateWDCMC() {
	j := newJob("wdcmc rotate").with(nil, o.wdcmc.till, o.wdcmc.master)
	if o.wdcmc.rotated {
		j.in["back"] = app.On
	}
	o.wdcmc.rotated = o.key(j, o.wdcmc.till, false)
}

func (o *office) planRekeying() {
	l := o.lines[slices.IndexFunc(o.lines, func(l *line) bool { return l.product == transitPurse })]
	o.tidy(l)
	for cards := range slices.Chunk(slices.Clone(l.wallet), walletSize/4) {
		o.agenda = slices.Insert(o.agenda, 0, func() {
			for _, card := range cards {
				o.insist(newJob("acos rekey").with(card, o.acos.issuing))
			}
		})
	}
}
