package views

import (
	"samdesk/app"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
	"samdesk/views/till"
	"samdesk/views/tools"
)

// place is a line of the sidebar.
type place struct {
	screen app.Screen
	icon   assets.Icon
	// roles see the place; none means everyone.
	roles []app.Role
	build func(*session) screen.Panel
	// invitation and about, if set, offer the place on the Desk.
	invitation, about string
}

func places() []place {
	return []place{
		{screen: app.DeskScreen, icon: assets.Desk, build: newDeskScreen},
		{
			screen: app.IssueScreen, icon: assets.Card, roles: app.Issuers, build: plug(newIssueScreen),
			invitation: "Issue cards from a list", about: "Choose a product and a list, then swap cards.",
		},
		{
			screen: app.TillScreen, icon: assets.Till, roles: app.Agents, build: plug(till.New),
			invitation: "Top up or take a payment", about: "Present the card, type an amount, press Enter.",
		},
		{
			screen: app.SAMsScreen, icon: assets.Chip, roles: app.Administrators, build: plug(newSAMsScreen),
			invitation: "Look after SAMs", about: "Set one up, and load or rotate its keys.",
		},
		{
			screen: app.KeysScreen, icon: assets.Key, roles: app.Administrators, build: plug(newKeysScreen),
			invitation: "Manage keys", about: "Generate a key, or enter its components.",
		},
		{screen: app.HistoryScreen, icon: assets.History, build: plug(newHistoryScreen)},
		{screen: app.ToolsScreen, icon: assets.Tools, roles: app.Issuers, build: plug(newToolsScreen)},
		{screen: app.SettingsScreen, icon: assets.Settings, build: newSettingsScreen},
	}
}

// plug fits a panel that needs no more than the context.
func plug(build func(*screen.Context) screen.Panel) func(*session) screen.Panel {
	return func(s *session) screen.Panel { return build(s.Context) }
}

func newToolsScreen(c *screen.Context) screen.Panel {
	tabs := []screen.Tab{c.JobsTab("Tasks", c.Jobs(app.ToolsScreen))}
	if c.Desk.May(app.Issuers) {
		tabs = append(tabs, screen.Tab{Title: "APDU console", Panel: tools.Console(c)})
	}
	return screen.Tabbed(ui.Header("Tools", "Look inside cards and files, and send commands of your own."), tabs...)
}
