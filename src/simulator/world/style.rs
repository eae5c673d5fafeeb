//! What things are called, and how awkward the data is.

use super::campaigns::{Campaign, CampaignKind};
use super::ranking;

/// A player's name is one of these and their number. Every top five has one player with no name.
const MESSY_PLAYERS: [Option<&str>; 5] = [
    Some(PLAIN_PLAYER),
    Some("Гонщик"),
    Some("レーサー"),
    Some("__Sim.Player-"),
    None,
];
const PLAIN_PLAYER: &str = "SimPlayer";

/// What comes before and after a name: the game's `$` codes, other scripts, one of its icons, and
/// characters that mean something in JSON, HTML or Markdown.
const DECORATIONS: [(&str, &str); 6] = [
    ("", ""),
    ("$o$f80", "$z ★ Трасса"),
    ("$s$09F峠の道 $fff", ""),
    ("$l[https://example.org]", "$l $$5 \u{f091}"),
    ("$i$3c3*_", "_* $g\"سباق\" \\"),
    (" $w$F0F<b>", "</b> & $n🏁 "),
];
/// On a map with secret times, so many of the first records are secret, and all that beat them.
const SECRET_PLACES: u64 = 3;

/// Whether the data is tidy, or as awkward as the real game's.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum DataStyle {
    Tidy,
    Messy,
}

impl DataStyle {
    /// `None` for a player who has no name.
    pub(crate) fn player_name(self, player: u64) -> Option<String> {
        let stem = match self {
            Self::Tidy => PLAIN_PLAYER,
            Self::Messy => MESSY_PLAYERS[(player % MESSY_PLAYERS.len() as u64) as usize]?,
        };
        Some(format!("{stem}{player}"))
    }

    /// A season's maps are named as the real ones are, since tools read their position from that.
    pub(crate) fn map_name(self, map: u64) -> String {
        let name = match Campaign::of_map(map) {
            Some(season) if season.kind == CampaignKind::Season => {
                let position = map - season.maps().start + 1;
                format!("{} - {position:02}", season.name())
            }
            _ => format!("Simulated map {map}"),
        };
        self.decorate(map, name)
    }

    pub(crate) fn campaign_name(self, campaign: Campaign) -> String {
        if campaign.kind == CampaignKind::Club {
            return self.decorate(campaign.id(), campaign.name());
        }
        campaign.name()
    }

    pub(crate) fn club_name(self, club: u64) -> String {
        self.decorate(club, format!("Simulated club {club}"))
    }

    pub(crate) fn club_tag(self, club: u64) -> String {
        match self {
            Self::Tidy => format!("SIM{club}"),
            Self::Messy => format!("$S$F39SI$fffM{club}$Z"),
        }
    }

    /// For a name that a player has typed. `n` picks the decoration.
    pub(crate) fn decorate(self, n: u64, name: String) -> String {
        if self == Self::Tidy {
            return name;
        }
        let (before, after) = DECORATIONS[(n % DECORATIONS.len() as u64) as usize];
        format!("{before}{name}{after}")
    }

    /// Whether the map's author hides times as fast as this. Every second map's does.
    pub(crate) fn is_secret(self, map: u64, time: u64) -> bool {
        self == Self::Messy && map % 2 == 1 && time < ranking::time_at(map, SECRET_PLACES)
    }
}
