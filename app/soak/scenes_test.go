package soak

import (
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/fleet"
)

// scene is a job in a story, which leaves the chips and the vault ready for the next.
type scene struct {
	job
	// excuse says whether a success in spite of nonsense is right.
	excuse func(from int, n nonsense, result app.Result) bool
}

func (s scene) excused(from int, n nonsense, result app.Result) bool {
	return s.excuse != nil && s.excuse(from, n, result)
}

func strict(jobs ...job) []scene {
	scenes := make([]scene, len(jobs))
	for i, j := range jobs {
		scenes[i].job = j
	}
	return scenes
}

func (s *stage) scenes() []scene {
	return slices.Concat(s.emvScenes(), s.demoneyScenes(), s.acosScenes(), s.wdcmcScenes())
}

// reading is for a job that reads data without a MAC, such as a log or a label.
// Once the card is known, nothing tells well-formed garbage from such data.
func reading(j job) scene {
	return scene{j, func(from int, n nonsense, _ app.Result) bool { return from > 1 && n.wellFormed }}
}

// trusting is for a job whose last commands get only a status, so that a false 9000 is like a true one.
func trusting(j job) scene {
	return scene{j, func(from int, n nonsense, _ app.Result) bool { return from > 1 && n.name == onlyOK }}
}

func payments(p *product, chips ...*chip) []scene {
	return []scene{
		{job: p.job("purse credit", "amount", "20.00").with(chips...)},
		reading(p.job("purse balance").with(chips...)),
		{job: p.job("purse debit", "amount", "1.50").with(chips...)},
	}
}

// identify runs every recogniser. A chip may be called unknown, or be named for
// its own system by its ATR and its true answers, but never for another.
func identify(system string, chips ...*chip) (scenes []scene) {
	for _, c := range chips {
		scenes = append(scenes, scene{newJob("identify").with(c), func(from int, n nonsense, result app.Result) bool {
			return result.Headline == "Unknown card" || ((from > 1 || n.trueStatus) && strings.Contains(result.Headline, system))
		}})
	}
	return scenes
}

func (s *stage) emvScenes() []scene {
	card := s.blank("emv-cps")
	script := writeFile(s.t, s.folder, "script.txt", []byte("00 A4 04 00 05 F053414D44 00 [6F 07 84 05 F053414D44] (9000)"))
	return slices.Concat(
		strict(
			staffCard.issue(s.t, s.folder, 1).with(card),
			newJob("script", "file", script).with(s.blank("emv-cps")),
			newJob("key generate", "name", "new-kmc", "usage", "kmc", "algorithm", "tdes"),
			newJob("kmc change", "from", "kmc", "from-diversification", "emv-cps", "to", "new-kmc", "to-diversification", "emv-cps", "count", "1").with(s.blank("emv-cps")),
		),
		// The inspector's work is to show what an application says, however odd.
		[]scene{{newJob("emv inspect").with(card), func(from int, _ nonsense, _ app.Result) bool { return from > 1 }}},
		identify("EMV", card, s.blank("emv-cps")),
	)
}

func (s *stage) demoneyScenes() []scene {
	p, card := canteenPurse, s.blank("demoney")
	scenes := append(strict(p.issue(s.t, s.folder, 1).with(card)), payments(p, card)...)
	scenes = append(scenes, strict(
		p.job("demoney show").with(card),
		p.job("demoney limits", "max-debit", "80.00").with(card),
		p.job("demoney bank", "account", "BE68539007547034").with(card),
		p.job("demoney agent", "aid", "F04C4F59414C5459").with(card),
		p.job("demoney change-pin", "pin", "4321").with(card),
		p.job("demoney unblock-pin").with(card),
		p.job("purse credit", "source", "bank", "amount", "5.00", "pin", "4321").with(card),
		newJob("key rotate", "name", "purse-debit"),
		p.job("demoney rekey").with(card),
	)...)
	return append(scenes, identify("Demoney", card, s.blank("demoney"))...)
}

func (s *stage) acosScenes() []scene {
	master, issuing, till, spare := s.blank("acos6-sam"), s.blank("acos6-sam"), s.blank("acos6-sam"), s.blank("acos6-sam")
	purse, badge, ticket := s.blank("acos3"), s.blank("acos6"), s.blank("ultralight-c")
	scenes := strict(
		acosSetup("master").with(nil, master),
		acosSetup("issuing").with(nil, issuing),
		acosSetup("top-up", "empty", app.On).with(nil, till),
		newJob("acos inject").with(till, master),
		newJob("acos check").with(nil, till),
		newJob("acos lock").with(nil, till),
		newJob("acos pin", "new-pin", "654321").with(nil, till),
		newJob("acos unblock", "new-pin", samPIN).with(nil, till),
		acosSetup("debit-only", "empty", app.On).with(nil, spare),
		transitPurse.issue(s.t, s.folder, 1).with(purse, issuing),
		doorBadge.issue(s.t, s.folder, 1).with(badge, issuing),
		dayTicket.issue(s.t, s.folder, 1).with(ticket, issuing),
		newJob("acos inject", "key", "application-1").with(badge, master),
	)
	scenes = append(scenes, payments(transitPurse, purse, till)...)
	scenes = append(scenes, strict(
		transitPurse.job("purse revoke").with(purse, till),
		newJob("acos holder-pin", "pin", "0420", "new-pin", "4321").with(purse, till),
		newJob("acos rotate"),
		newJob("acos load").with(nil, master),
		newJob("acos inject").with(issuing, master),
		newJob("acos rekey").with(badge, issuing),
		newJob("acos rekey").with(ticket, issuing),
	)...)
	return slices.Concat(scenes, []scene{
		trusting(newJob("acos rekey").with(purse, issuing)),
		reading(newJob("acos files").with(nil, till)),
		reading(newJob("acos clear").with(nil, spare)),
	},
		identify("ACOS6-SAM", till, spare), identify("ACOS3", purse), identify("ACOS6", badge), identify("Ultralight", ticket))
}

func (s *stage) wdcmcScenes() []scene {
	master, personalisation, till := s.blank("wdcmc-sam"), s.blank("wdcmc-sam"), s.blank("wdcmc-sam")
	card := s.blank("ncmc")
	scenes := strict(
		wdcmcMaster().with(nil, master),
		wdcmcCreate("personalisation").with(nil, personalisation, master),
		wdcmcCreate("combo").with(nil, till, master),
		metroCard.issue(s.t, s.folder, 1).with(card, personalisation, master),
	)
	unblock := trusting(newJob("wdcmc unblock", "what", "keys").with(nil, till, master))
	return slices.Concat(scenes, payments(metroCard, card, till), identify("NCMC", card), identify("WD-CMC", till, s.blank("wdcmc-sam")),
		[]scene{reading(metroCard.job("ncmc read").with(card)), reading(newJob("wdcmc info", "pin2", "5678").with(nil, till)), unblock},
		strict(
			metroCard.job("ncmc update", "data", "'MONTHLY'").with(card, till),
			newJob("wdcmc rotate").with(nil, till, master),
			newJob("wdcmc pin", "sam-pin", samPIN, "new-pin", "4321").with(nil, till, master),
			newJob("wdcmc retire").with(nil, till),
		))
}

// nameSAM fills in the one answer that is known only when the story has come to it.
func (s *stage) nameSAM(j job) {
	sams, err := fleet.List(s.desk.Desk, "")
	must(s.t, err)
	for _, sam := range sams {
		if j.command == "wdcmc retire" && sam.Role == "combo" {
			j.in["serial"] = sam.Serial
		}
	}
}
