package wdcmc

import "samdesk/domain/apdu"

// SAMDialect names the SAM's commands in a trace, and hides all that holds a
// key, a PIN, a cryptogram or a card number.
func SAMDialect() apdu.Dialect {
	return apdu.Dialect{Describe: func(c apdu.Command) apdu.Meaning { return describe(c).Meaning }}
}

// CardDialect names the card's commands, and hides all their data: a [Script]
// may put a key into any of them.
func CardDialect() apdu.Dialect {
	return apdu.Dialect{Describe: func(c apdu.Command) apdu.Meaning {
		if c.CLA == claPurse {
			return apdu.Meaning{Name: describe(c).Name}
		}
		return apdu.Meaning{Name: apdu.DescribeISO(c).Name}
	}}
}

// description is a command's name, and what its refusals mean.
type description struct {
	apdu.Meaning
	refusals refusals
}

type refusals map[apdu.Status]string

func secret(name string, r refusals) description { return description{apdu.Meaning{Name: name}, r} }

func public(name string, r refusals) description {
	return description{apdu.Meaning{Name: name, PublicCommand: true, PublicAnswer: true}, r}
}

var (
	channelRefusals = refusals{
		apdu.Blocked:    "the SAM's key 00 is blocked for good",
		apdu.WrongState: "the SAM is blocked, or is not of a type or in a state that allows this",
	}
	keyRefusals = refusals{
		apdu.WrongState: "the key is locked or blocked, or the SAM is not ready for this",
		apdu.Blocked:    "the key is blocked after wrong uses",
		apdu.WrongData:  "the SAM has no such key",
		apdu.NotFound:   "the SAM has no such key file",
	}
	computeRefusals = refusals{
		apdu.WrongData:  "the amount is above the limit of the SAM's key",
		apdu.WrongState: "the SAM is bound to another terminal, or one of its keys is locked or blocked",
		apdu.Blocked:    keyRefusals[apdu.Blocked],
	}
	receiptRefusals = refusals{apdu.NotAuthorised: "the SAM finds the card's receipt wrong"}
	purseRefusals   = refusals{
		apdu.NotAuthorised: "the card does not accept the SAM's keys",
		apdu.WrongData:     "the card does not accept the amount",
		apdu.DataNotFound:  "the card has no such key",
	}
)

var descriptions = map[[2]byte]description{
	{claISO, insAuthenticate}: secret("External Authentication", refusals{apdu.Blocked: channelRefusals[apdu.Blocked], 0x9403: "the SAM has no such key"}),
	{claSAM, insCreateFile}:   public("Create File", refusals{apdu.WrongParameters: "the file exists already"}),
	{claSAM, insWriteKey}:     secret("Write Key", nil),
	{claSecure, insWriteKey}:  secret("Write Key", refusals{0x9302: "the SAM finds the command's protection wrong"}),

	{claSAM, insInitializeUpdate}:   secret("Initialize Update", channelRefusals),
	{claSAM, insGetHostCryptogram}:  secret("Get Host Cryptogram", channelRefusals),
	{claSAM, insAuthenticate}:       secret("External Authenticate", channelRefusals),
	{claSAM, insPutKey}:             secret("Put Key", refusals{apdu.NotAuthorised: "the key was damaged on its way from the Master SAM"}),
	{claSAM, insGetKey}:             secret("Get Key", keyRefusals),
	{claSAM, insChangePIN}:          secret("PIN Change / Unblock", refusals{apdu.NotAuthorised: "the SAM finds the PIN block's protection wrong"}),
	{claSAM, insLockKey}:            public("Lock / Unlock Key", refusals{apdu.WrongData: keyRefusals[apdu.WrongData]}),
	{claSAM, insSetDiversification}: secret("Set Diversification Data", nil),
	{claSAM, insGetDiversification}: secret("Get Diversification Data", nil),
	{claSAM, insSetTypeOrState}:     public("Set Card Type / State", nil),
	{claSAM, insGetCardInfo}:        public("Get Card Info", refusals{apdu.WrongState: "the SAM is unfinished or blocked"}),
	{claSAM, insSetCounterOrTRP}:    public("Set Txn Counter / TRP", nil),
	{claSAM, insVerifyPIN}:          secret("Verify PIN", refusals{apdu.Blocked: "the SAM's PIN is blocked; an administrator can unblock it"}),
	{claSAM, insDiversifyKey}:       secret("Diversify Key", keyRefusals),

	{claSAM, insVerifyReadPurse}: secret("Verify Read Purse", refusals{
		apdu.NotAuthorised: "the card was not issued under this SAM's keys",
		apdu.WrongState:    keyRefusals[apdu.WrongState], apdu.Blocked: keyRefusals[apdu.Blocked],
	}),
	{claSAM, insComputeCredit}: secret("Compute Credit Crypt", computeRefusals),
	{claSAM, insVerifyCredit}:  secret("Verify Credit Receipt Crypt", receiptRefusals),
	{claSAM, insComputeDebit}:  secret("Compute Debit Crypt", computeRefusals),
	{claSAM, insVerifyDebit}:   secret("Verify Debit Receipt Crypt", receiptRefusals),
	{claSAM, insComputeUpdate}: secret("Compute Atomic Update MAC", nil),
	{claSAM, insVerifyUpdate}:  secret("Verify Atomic Update MAC", receiptRefusals),

	{claPurse, insReadPurse}: secret("Read Purse", purseRefusals),
	{claPurse, 0x34}:         secret("Debit", purseRefusals),
	{claPurse, 0x36}:         secret("Credit", purseRefusals),
	{claPurse, 0x40}:         secret("Atomic Update", purseRefusals),
}

func describe(c apdu.Command) description {
	if known, ok := descriptions[[2]byte{c.CLA, c.INS}]; ok {
		return known
	}
	return description{Meaning: apdu.DescribeISO(c)}
}
