package emv

import "samdesk/domain/tlv"

// The tags that code refers to.
const (
	TagAID                  tlv.Tag = 0x4F
	TagLabel                tlv.Tag = 0x50
	TagTrack2               tlv.Tag = 0x57
	TagPAN                  tlv.Tag = 0x5A
	TagExpiry               tlv.Tag = 0x5F24
	TagCurrency             tlv.Tag = 0x5F2A
	TagPSN                  tlv.Tag = 0x5F34
	TagDirectoryEntry       tlv.Tag = 0x61
	TagFCP                  tlv.Tag = 0x62
	TagFCI                  tlv.Tag = 0x6F
	TagRecord               tlv.Tag = 0x70
	TagResponse2            tlv.Tag = 0x77
	TagResponse1            tlv.Tag = 0x80
	TagAIP                  tlv.Tag = 0x82
	TagCommandData          tlv.Tag = 0x83
	TagDFName               tlv.Tag = 0x84
	TagSFI                  tlv.Tag = 0x88
	TagARC                  tlv.Tag = 0x8A
	TagCDOL1                tlv.Tag = 0x8C
	TagCDOL2                tlv.Tag = 0x8D
	TagCVMList              tlv.Tag = 0x8E
	TagCAIndex              tlv.Tag = 0x8F
	TagIssuerCertificate    tlv.Tag = 0x90
	TagIssuerAuthentication tlv.Tag = 0x91
	TagIssuerRemainder      tlv.Tag = 0x92
	TagSignedStaticData     tlv.Tag = 0x93
	TagAFL                  tlv.Tag = 0x94
	TagTVR                  tlv.Tag = 0x95
	TagTransactionDate      tlv.Tag = 0x9A
	TagTransactionType      tlv.Tag = 0x9C
	TagAmount               tlv.Tag = 0x9F02
	TagOtherAmount          tlv.Tag = 0x9F03
	TagIAD                  tlv.Tag = 0x9F10
	TagLastOnlineATC        tlv.Tag = 0x9F13
	TagPINTries             tlv.Tag = 0x9F17
	TagTerminalCountry      tlv.Tag = 0x9F1A
	TagCryptogram           tlv.Tag = 0x9F26
	TagCID                  tlv.Tag = 0x9F27
	TagPINCertificate       tlv.Tag = 0x9F2D
	TagPINExponent          tlv.Tag = 0x9F2E
	TagPINRemainder         tlv.Tag = 0x9F2F
	TagIssuerExponent       tlv.Tag = 0x9F32
	TagTerminalType         tlv.Tag = 0x9F35
	TagATC                  tlv.Tag = 0x9F36
	TagUnpredictable        tlv.Tag = 0x9F37
	TagPDOL                 tlv.Tag = 0x9F38
	TagAuthenticationCode   tlv.Tag = 0x9F45
	TagCardCertificate      tlv.Tag = 0x9F46
	TagCardExponent         tlv.Tag = 0x9F47
	TagCardRemainder        tlv.Tag = 0x9F48
	TagDDOL                 tlv.Tag = 0x9F49
	TagStaticTagList        tlv.Tag = 0x9F4A
	TagSignedDynamicData    tlv.Tag = 0x9F4B
	TagDynamicNumber        tlv.Tag = 0x9F4C
	TagLogFormat            tlv.Tag = 0x9F4F
	TagQualifiers           tlv.Tag = 0x9F66
	TagProprietary          tlv.Tag = 0xA5
)

// dictionary follows Book 3 Annex A. The issuer's signatures on a card are hidden
// because anyone with the scheme's public key can work the card number out of them.
var dictionary = []Element{
	{0x42, "Issuer Identification Number", Numeric, 3, 3, Public},
	{TagAID, "Application Identifier (AID)", Binary, 5, 16, Public},
	{TagLabel, "Application Label", Text, 1, 16, Public},
	{0x56, "Track 1 Data", Text, 1, 76, Hidden},
	{TagTrack2, "Track 2 Equivalent Data", Track2, 1, 19, CardNumber},
	{TagPAN, "Application Primary Account Number (PAN)", Compressed, 1, 10, CardNumber},
	{0x5F20, "Cardholder Name", Text, 2, 26, Public},
	{TagExpiry, "Application Expiration Date", Date, 3, 3, Public},
	{0x5F25, "Application Effective Date", Date, 3, 3, Public},
	{0x5F28, "Issuer Country Code", Numeric, 2, 2, Public},
	{TagCurrency, "Transaction Currency Code", Numeric, 2, 2, Public},
	{0x5F2D, "Language Preference", Alphanumeric, 2, 8, Public},
	{0x5F30, "Service Code", Numeric, 2, 2, Public},
	{TagPSN, "PAN Sequence Number", Numeric, 1, 1, Public},
	{0x5F36, "Transaction Currency Exponent", Numeric, 1, 1, Public},
	{0x5F50, "Issuer URL", Text, 1, 0, Public},
	{0x5F53, "International Bank Account Number (IBAN)", Binary, 1, 34, Hidden},
	{0x5F54, "Bank Identifier Code (BIC)", Alphanumeric, 8, 11, Public},
	{0x5F55, "Issuer Country Code (alpha2)", Alphabetic, 2, 2, Public},
	{0x5F56, "Issuer Country Code (alpha3)", Alphabetic, 3, 3, Public},
	{TagDirectoryEntry, "Directory Entry", Template, 0, 0, Public},
	{TagFCP, "File Control Parameters (FCP)", Template, 0, 0, Public},
	{TagFCI, "File Control Information (FCI)", Template, 0, 0, Public},
	{TagRecord, "Record Template", Template, 0, 0, Public},
	{0x73, "Directory Discretionary Template", Template, 0, 0, Public},
	{TagResponse2, "Response Template Format 2", Template, 0, 0, Public},
	{TagResponse1, "Response Template Format 1", Binary, 0, 0, Public},
	{TagAIP, "Application Interchange Profile (AIP)", Binary, 2, 2, Public},
	{TagCommandData, "Command Template", Binary, 0, 0, Public},
	{TagDFName, "Dedicated File Name", Binary, 5, 16, Public},
	{0x87, "Application Priority Indicator", Binary, 1, 1, Public},
	{TagSFI, "Short File Identifier (SFI)", Binary, 1, 1, Public},
	{TagARC, "Authorisation Response Code", Alphanumeric, 2, 2, Public},
	{TagCDOL1, "Card Risk Management Data Object List 1 (CDOL1)", ObjectList, 0, 252, Public},
	{TagCDOL2, "Card Risk Management Data Object List 2 (CDOL2)", ObjectList, 0, 252, Public},
	{TagCVMList, "Cardholder Verification Method (CVM) List", Binary, 8, 252, Public},
	{TagCAIndex, "Certification Authority Public Key Index", Binary, 1, 1, Public},
	{TagIssuerCertificate, "Issuer Public Key Certificate", Binary, 1, 0, Public},
	{TagIssuerAuthentication, "Issuer Authentication Data", Binary, 8, 16, Hidden},
	{TagIssuerRemainder, "Issuer Public Key Remainder", Binary, 0, 0, Public},
	{TagSignedStaticData, "Signed Static Application Data", Binary, 1, 0, Hidden},
	{TagAFL, "Application File Locator (AFL)", Binary, 0, 252, Public},
	{TagTVR, "Terminal Verification Results", Binary, 5, 5, Public},
	{0x97, "Transaction Certificate Data Object List (TDOL)", ObjectList, 0, 252, Public},
	{TagTransactionDate, "Transaction Date", Date, 3, 3, Public},
	{TagTransactionType, "Transaction Type", Numeric, 1, 1, Public},
	{0x9D, "Directory Definition File Name", Binary, 5, 16, Public},
	{TagAmount, "Amount, Authorised", Numeric, 6, 6, Public},
	{TagOtherAmount, "Amount, Other", Numeric, 6, 6, Public},
	{0x9F05, "Application Discretionary Data", Binary, 1, 32, Public},
	{0x9F07, "Application Usage Control", Binary, 2, 2, Public},
	{0x9F08, "Application Version Number", Binary, 2, 2, Public},
	{0x9F0A, "Application Selection Registered Proprietary Data", Binary, 0, 0, Public},
	{0x9F0B, "Cardholder Name Extended", Text, 27, 45, Public},
	{0x9F0C, "Issuer Identification Number Extended", Numeric, 3, 4, Public},
	{0x9F0D, "Issuer Action Code - Default", Binary, 5, 5, Public},
	{0x9F0E, "Issuer Action Code - Denial", Binary, 5, 5, Public},
	{0x9F0F, "Issuer Action Code - Online", Binary, 5, 5, Public},
	{TagIAD, "Issuer Application Data", Binary, 1, 32, Public},
	{0x9F11, "Issuer Code Table Index", Numeric, 1, 1, Public},
	{0x9F12, "Application Preferred Name", Text, 1, 16, Public},
	{TagLastOnlineATC, "Last Online ATC Register", Binary, 2, 2, Public},
	{0x9F14, "Lower Consecutive Offline Limit", Binary, 1, 1, Public},
	{TagPINTries, "PIN Try Counter", Binary, 1, 1, Public},
	{0x9F19, "Token Requestor ID", Numeric, 6, 6, Public},
	{TagTerminalCountry, "Terminal Country Code", Numeric, 2, 2, Public},
	{0x9F1F, "Track 1 Discretionary Data", Text, 1, 0, Hidden},
	{0x9F20, "Track 2 Discretionary Data", Compressed, 1, 0, Hidden},
	{0x9F21, "Transaction Time", Numeric, 3, 3, Public},
	{0x9F23, "Upper Consecutive Offline Limit", Binary, 1, 1, Public},
	{0x9F24, "Payment Account Reference (PAR)", Alphanumeric, 29, 29, Public},
	{0x9F25, "Last 4 Digits of PAN", Numeric, 2, 2, Public},
	{TagCryptogram, "Application Cryptogram", Binary, 8, 8, Hidden},
	{TagCID, "Cryptogram Information Data", Binary, 1, 1, Public},
	{0x9F2A, "Kernel Identifier", Binary, 1, 8, Public},
	{TagPINCertificate, "ICC PIN Encipherment Public Key Certificate", Binary, 1, 0, Hidden},
	{TagPINExponent, "ICC PIN Encipherment Public Key Exponent", Binary, 1, 3, Public},
	{TagPINRemainder, "ICC PIN Encipherment Public Key Remainder", Binary, 0, 0, Public},
	{TagIssuerExponent, "Issuer Public Key Exponent", Binary, 1, 3, Public},
	{0x9F33, "Terminal Capabilities", Binary, 3, 3, Public},
	{0x9F34, "Cardholder Verification Method (CVM) Results", Binary, 3, 3, Public},
	{TagTerminalType, "Terminal Type", Numeric, 1, 1, Public},
	{TagATC, "Application Transaction Counter (ATC)", Binary, 2, 2, Public},
	{TagUnpredictable, "Unpredictable Number", Binary, 4, 4, Public},
	{TagPDOL, "Processing Options Data Object List (PDOL)", ObjectList, 0, 0, Public},
	{0x9F3B, "Application Reference Currency", Numeric, 2, 8, Public},
	{0x9F40, "Additional Terminal Capabilities", Binary, 5, 5, Public},
	{0x9F42, "Application Currency Code", Numeric, 2, 2, Public},
	{0x9F43, "Application Reference Currency Exponent", Numeric, 1, 4, Public},
	{0x9F44, "Application Currency Exponent", Numeric, 1, 1, Public},
	{TagAuthenticationCode, "Data Authentication Code", Binary, 2, 2, Public},
	{TagCardCertificate, "ICC Public Key Certificate", Binary, 1, 0, Hidden},
	{TagCardExponent, "ICC Public Key Exponent", Binary, 1, 3, Public},
	{TagCardRemainder, "ICC Public Key Remainder", Binary, 0, 0, Public},
	{TagDDOL, "Dynamic Data Authentication Data Object List (DDOL)", ObjectList, 0, 252, Public},
	{TagStaticTagList, "Static Data Authentication Tag List", Binary, 0, 0, Public},
	{TagSignedDynamicData, "Signed Dynamic Application Data", Binary, 1, 0, Public},
	{TagDynamicNumber, "ICC Dynamic Number", Binary, 2, 8, Public},
	{0x9F4D, "Log Entry", Binary, 2, 2, Public},
	{0x9F4E, "Merchant Name and Location", Text, 1, 0, Public},
	{TagLogFormat, "Log Format", ObjectList, 0, 0, Public},
	{TagQualifiers, "Terminal Transaction Qualifiers", Binary, 0, 0, Public},
	{0x9F6B, "Track 2 Data", Track2, 1, 19, CardNumber},
	{TagProprietary, "FCI Proprietary Template", Template, 0, 0, Public},
	{0xBF0C, "FCI Issuer Discretionary Data", Template, 0, 0, Public},
}
