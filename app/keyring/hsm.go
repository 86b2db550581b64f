package keyring

import (
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/internal/hsm"
	"samdesk/domain/keys"
)

// ErrInHSM means that a key's bytes were asked of a key that is in an HSM.
var ErrInHSM = errors.New("the key is in an HSM, which never gives its value out")

// Location is a key's place in an HSM.
type Location struct {
	Token
	// Object is the key's label there.
	Object string `json:"object"`
}

func (l Location) String() string { return fmt.Sprintf("HSM %q, as %q", l.Label, l.Object) }

func (l Location) find(d *app.Desk) (keys.Key, error) {
	session, err := l.session(d)
	if err != nil {
		return nil, err
	}
	return session.Find(l.Object)
}

// CheckFree returns why a new key cannot be put at the location, or nil.
func (l Location) CheckFree(d *app.Desk) error {
	_, err := l.find(d)
	switch {
	case errors.Is(err, hsm.ErrNoKey):
		return nil
	case err == nil:
		return fmt.Errorf("the HSM already has a key labelled %q: choose another label", l.Object)
	}
	return err
}

// openInHSM checks that the label still leads to the key that was saved.
func openInHSM(d *app.Desk, info Info) (keys.Key, error) {
	key, err := info.HSM.find(d)
	if err == nil {
		err = ExpectKCV(key, info.KCV)
	}
	if err != nil {
		return nil, &app.Problem{What: fmt.Sprintf("The key %q cannot be opened in its HSM", info.Name), Err: err}
	}
	return key, nil
}

// InHSM returns the draft for the key that is at a location already, and has
// the check value kcv if that is given.
func (draft Draft) InHSM(d *app.Desk, at Location, kcv string) (Draft, error) {
	key, err := at.find(d)
	if err == nil {
		err = ExpectKCV(key, kcv)
	}
	draft.Key, draft.inHSM, draft.location = keys.Secret{}, key, &at
	return draft, err
}

// GenerateInHSM has the HSM make a key of the same kind as the draft's, and
// saves that in its place.
func (draft Draft) GenerateInHSM(r *app.Run, at Location) (Info, error) {
	if !r.May(app.Administrators) {
		return Info{}, fmt.Errorf("add a key: %w", app.ErrForbidden)
	}
	session, err := at.session(r.Desk)
	if err != nil {
		return Info{}, err
	}
	key, err := session.Generate(at.Object, draft.Key.Algorithm(), draft.Key.Size())
	if err != nil {
		return Info{}, err
	}
	draft.Key, draft.inHSM, draft.location = keys.Secret{}, key, &at
	info, err := draft.Save(r)
	if err != nil {
		return Info{}, errors.Join(err, session.Destroy(at.Object))
	}
	return info, nil
}

// MoveToHSM puts a key of the vault into an HSM, proves it there by its check
// value, and only then erases it from the vault.
func MoveToHSM(r *app.Run, key Info, to Location) error {
	if err := r.PermitSensitive(); err != nil {
		return err
	}
	secret, _, err := OpenSecret(r.Desk, key.Name, key.Usage, key.Generation)
	if err != nil {
		return err
	}
	session, err := to.session(r.Desk)
	if err != nil {
		return err
	}
	if _, err := session.Import(to.Object, secret); err != nil {
		return err
	}
	key.HSM = &to
	if _, err := openInHSM(r.Desk, key); err != nil {
		return errors.Join(err, session.Destroy(to.Object))
	}
	entry := app.Entry{
		Kind: "key.moved", Summary: fmt.Sprintf("Key %s moved into the HSM %s", key.Name, to.Label),
		Details: append(key.Facts(), app.Fact{Name: "Library", Value: to.Library}),
	}
	return erase(r, key, entry, func(g *generation) { g.HSM = &to })
}

// DestroyInHSM removes a key from its HSM, if it is still there. Another key
// that has taken its label is refused.
func DestroyInHSM(r *app.Run, key Info) error {
	if err := r.PermitSensitive(); err != nil {
		return err
	}
	if _, err := openInHSM(r.Desk, key); errors.Is(err, hsm.ErrNoKey) {
		return nil
	} else if err != nil {
		return err
	}
	session, err := key.HSM.session(r.Desk)
	if err != nil {
		return err
	}
	return session.Destroy(key.HSM.Object)
}
