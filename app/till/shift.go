package till

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/domain/money"
	"samdesk/storage"
)

const tagOpen = "open"

var shifts = storage.Series[Shift]{In: storage.Till, Name: "shifts", Tags: func(s Shift) []string {
	if s.Closed.IsZero() {
		return []string{tagOpen, agentTag(s.Agent)}
	}
	return nil
}}

// agentTag indexes an agent's open shift.
func agentTag(agent string) string { return "open " + strings.ToLower(agent) }

// Shift is one agent's time at the till, from the float to the counted cash.
type Shift struct {
	Number  uint64    `json:"number"`
	Agent   string    `json:"agent"`
	Opened  time.Time `json:"opened"`
	Closed  time.Time `json:"closed,omitzero"`
	Drawers []Drawer  `json:"drawers"`
	// Totals follow later settlements. The drawers stay as they were closed.
	Totals Totals `json:"totals"`
	Note   string `json:"note,omitempty"`
}

// Drawer is a shift's cash in one currency.
type Drawer struct {
	Currency money.Currency `json:"currency"`
	Float    money.Amount   `json:"float"`
	// Taken is the cash for all top-ups, those in doubt too, and HandedBack
	// that for the ones which turned out not to have happened.
	Taken      money.Amount `json:"taken"`
	HandedBack money.Amount `json:"handed_back"`
	Counted    money.Amount `json:"counted"`
}

// Expected is the cash that the shift should hold in a currency.
func (s Shift) Expected(currency money.Currency) money.Amount { return s.drawer(currency).expected() }

func (d Drawer) expected() money.Amount { return d.Float + d.Taken - d.HandedBack }

func (d Drawer) difference() money.Amount { return d.Counted - d.expected() }

// verdict is the difference in words.
func (d Drawer) verdict() string {
	switch difference := d.difference(); {
	case difference > 0:
		return d.Currency.Display(difference) + " over"
	case difference < 0:
		return d.Currency.Display(-difference) + " short"
	default:
		return "exact in " + d.Currency.Code
	}
}

func (s *Shift) drawer(currency money.Currency) *Drawer {
	i := slices.IndexFunc(s.Drawers, func(d Drawer) bool { return d.Currency.Code == currency.Code })
	if i < 0 {
		i, s.Drawers = len(s.Drawers), append(s.Drawers, Drawer{Currency: currency})
	}
	return &s.Drawers[i]
}

// CurrentShift returns the operator's open shift, or nil.
func CurrentShift(d *app.Desk) (*Shift, error) {
	return view(d, func(tx *storage.Tx) (*Shift, error) {
		shift, open, err := openShiftOf(tx, d.User)
		if !open {
			return nil, err
		}
		return &shift, err
	})
}

func openShiftOf(tx *storage.Tx, agent string) (shift Shift, open bool, err error) {
	err = shifts.Each(tx, storage.Range{Tag: agentTag(agent)}, func(_ uint64, s Shift) (bool, error) {
		shift, open = s, true
		return false, nil
	})
	return shift, open, err
}

func shiftAt(tx *storage.Tx, number uint64) (Shift, error) {
	shift, found, err := shifts.Get(tx, number)
	if err == nil && !found {
		err = fmt.Errorf("there is no shift %d", number)
	}
	return shift, err
}

// handBack books the cash of a failed top-up out of a drawer: the operator's,
// who faces the holder, or else the one that took it, if that is still open.
func handBack(tx *storage.Tx, operator string, e Entry) error {
	shift, open, err := openShiftOf(tx, operator)
	if err == nil && !open && e.Shift != 0 {
		shift, err = shiftAt(tx, e.Shift)
		open = shift.Closed.IsZero()
	}
	if err != nil || !open {
		return err
	}
	shift.drawer(e.Currency).HandedBack += e.Amount
	return shifts.Set(tx, shift.Number, shift)
}

// cash is an amount of one currency.
type cash struct {
	currency money.Currency
	amount   money.Amount
}

// parseCash reads amounts such as "120.50 EUR; 30 USD". The currency may be
// left out where only one is usual.
func parseCash(text string, usual []money.Currency) ([]cash, error) {
	var all []cash
	for part := range strings.SplitSeq(text, ";") {
		part = strings.TrimSpace(part)
		digits := strings.TrimRight(part, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz")
		var c cash
		var err error
		switch code := part[len(digits):]; {
		case code != "":
			c.currency, err = money.LookupCurrency(code)
		case len(usual) == 1:
			c.currency = usual[0]
		default:
			err = fmt.Errorf("name each currency, as in %q", cashPattern(usual))
		}
		if err == nil {
			c.amount, err = c.currency.Parse(digits)
		}
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(all, func(other cash) bool { return other.currency == c.currency }) {
			return nil, fmt.Errorf("%s is given twice", c.currency.Code)
		}
		all = append(all, c)
	}
	return all, nil
}

func cashPattern(currencies []money.Currency) string {
	parts := make([]string, len(currencies))
	for i, currency := range currencies {
		parts[i] = currency.Display(0)
	}
	return cmp.Or(strings.Join(parts, "; "), "0.00 EUR")
}
