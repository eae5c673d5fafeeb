//! What each API refuses on single routes.

use http::{Method, StatusCode};
use serde_json::Value;

use super::{Asked, Verdict, refuse_if, require};
use crate::simulator::routes::error::ApiError;
use crate::simulator::routes::extract::{json_body, path_number};
use crate::simulator::routes::{cups, map_review, matches};
use crate::simulator::world::cups::CupPart;
use crate::simulator::world::ids::is_uuid;
use crate::simulator::world::players::club_creator;

/// Meet fails on a longer page.
const MEET_LONGEST: u64 = 255;

impl Asked<'_> {
    pub(super) fn check_core(&self) -> Verdict {
        match self.route {
            "/maps" | "/maps/by-uid" => require(
                self.has_list("mapUidList") || self.route == "/maps" && self.has_list("mapIdList"),
                "mapUidList",
                "add `mapUidList`",
            ),
            "/maps/{id}" => self.check_uuid("mapId"),
            "/mapRecords/{id}" => self.check_uuid("mapRecordId"),
            "/maps/favorites" if self.method != Method::GET => require(
                !self.seen.body.is_empty(),
                "mapUid",
                "send a JSON body with `mapUid`",
            ),
            "/accounts/{id}/trophies" | "/accounts/{id}/trophies/lastYearSummary" => {
                self.check_trophies()
            }
            "/v2/mapRecords" | "/v2/mapRecords/by-account" => self.check_game_mode(),
            "/mapRecords" => {
                self.check_game_mode()?;
                let maps = self.params.uuids("mapIdList").unwrap_or_default();
                refuse_if(
                    maps.iter().any(|id| self.world.map_by_id(id).is_none()),
                    ApiError::not_found("core"),
                    "list only maps that exist in `mapIdList`",
                )
            }
            // A server's account is refused before its parameters are read.
            "/v2/accounts/{id}/mapRecords" if !self.is_server => {
                self.check_game_mode()?;
                require(
                    self.has_list("mapIdList") || self.has_list("seasonIdList"),
                    "mapIdList",
                    "add `mapIdList` or `seasonIdList`",
                )
            }
            _ => Ok(()),
        }
    }

    fn check_uuid(&self, parameter: &str) -> Verdict {
        let id = self.segment("id");
        // A plain word may name a route that is not simulated.
        let is_word = id.bytes().all(|c| c.is_ascii_lowercase() || c == b'-');
        let error = ApiError::not_uuid(parameter);
        refuse_if(!is_uuid(id) && !is_word, error, "give a UUID in the path")
    }

    fn check_trophies(&self) -> Verdict {
        self.check_uuid("accountId")?;
        let is_tier = |_| matches!(self.params.number("trophyType"), Some(1..=9));
        refuse_if(
            !self.params.get("trophyType").is_none_or(is_tier),
            ApiError::invalid("trophyType", "It must be from 1 to 9."),
            "give a `trophyType` from 1 to 9",
        )
    }

    /// Every record in the world is one of time attack.
    fn check_game_mode(&self) -> Verdict {
        refuse_if(
            !matches!(self.params.get("gameMode"), None | Some("TimeAttack")),
            ApiError::not_found("core"),
            "give the map's own `gameMode`, which here is TimeAttack",
        )
    }

    pub(super) fn check_live(&self) -> Verdict {
        match self.route {
            "/api/token/map/get-multiple" => require(
                self.has_list("mapUidList"),
                "mapUidList",
                "add `mapUidList`",
            ),
            "/api/token/club/{id}/activity" => refuse_if(
                !self.params.is_true("active") && self.has_club() && !self.is_admin(),
                ApiError::NotAllowed("clubMemberRole:error-notMember"),
                "add `active=true`, since the account is not an admin of this club",
            ),
            "/api/token/club/{id}/edit" => {
                self.check_role("clubMemberRole:error-notAdmin")?;
                let body = json_body(self.seen);
                let is_state = |it| matches!(it, "public" | "private-open" | "private-closed");
                refuse_if(
                    !body["state"].as_str().is_none_or(is_state),
                    ApiError::Rejected("state:error-inArray"),
                    "give a `state` of public, private-open or private-closed",
                )
            }
            "/api/token/club/{id}/room/{activity}/get-password"
            | "/api/token/club/{id}/map-review/{activity}/map" => {
                self.check_role("clubMemberRole:error-notContentCreator")
            }
            "/api/token/map-review/{kind}/connect"
            | "/api/token/map-review/{kind}/waiting-time" => refuse_if(
                map_review::check(self.segment("kind")).is_err(),
                ApiError::Text(StatusCode::FORBIDDEN, "Only official MapReview"),
                "give a type of map review that exists",
            ),
            "/api/token/leaderboard/group/{group}" => require(
                self.params.get("accountId").is_some(),
                "accountId",
                "add `accountId`",
            ),
            "/api/token/leaderboard/group/map" if self.method == Method::POST => {
                self.check_positions()
            }
            "/api/token/leaderboard/trophy/player" if self.method == Method::POST => require(
                json_body(self.seen)["listPlayer"].is_array(),
                "listPlayer",
                "send a JSON body with `listPlayer`",
            ),
            _ => Ok(()),
        }
    }

    fn club(&self) -> Option<u64> {
        path_number("live", self.segment("id")).ok()
    }

    fn has_club(&self) -> bool {
        self.club().is_some_and(|club| self.world.has_club(club))
    }

    /// The account is a plain member of the clubs that it did not create.
    fn is_admin(&self) -> bool {
        let is_creator = |club| club_creator(club) == 0;
        !self.is_server && self.has_club() && self.club().is_some_and(is_creator)
    }

    fn check_role(&self, lacks_role: &'static str) -> Verdict {
        let code = if self.has_club() {
            lacks_role
        } else {
            "clubMemberRole:error-notMember"
        };
        let advice = "name a club in which the account is an admin; in the demo that is club 1";
        refuse_if(!self.is_admin(), ApiError::NotAllowed(code), advice)
    }

    fn check_positions(&self) -> Verdict {
        let body = json_body(self.seen);
        require(
            body["maps"].is_array(),
            "maps",
            "send a JSON body with `maps`",
        )?;
        let listed = body["maps"].as_array().into_iter().flatten();
        let uids: Vec<&Value> = listed.map(|map| &map["mapUid"]).collect();
        let mut scored = self
            .params
            .names()
            .filter_map(|name| name.strip_prefix("scores[")?.strip_suffix(']'));
        refuse_if(
            scored.any(|uid| !uids.iter().any(|listed| *listed == uid)),
            ApiError::Other(StatusCode::INTERNAL_SERVER_ERROR, "Internal Server Error"),
            "put each map of `scores` in the body too",
        )
    }

    pub(super) fn check_meet(&self) -> Verdict {
        let not_found = ApiError::not_found("meet");
        refuse_if(
            self.params.number("length") > Some(MEET_LONGEST),
            ApiError::Other(StatusCode::INTERNAL_SERVER_ERROR, "Internal Server Error"),
            "give a `length` within the route's maximum; `nadeo-proxy routes` shows it",
        )?;
        let id = self.segment("id");
        match self.route {
            "/api/matches/{id}" | "/api/matches/{id}/participants" | "/api/matches/{id}/teams" => {
                let game = matches::find(self.world, id);
                refuse_if(
                    game.is_ok_and(|game| game.is_deleted(self.world.now)),
                    not_found,
                    "ask for a newer match, since one is kept for about a month",
                )
            }
            "/api/matches/{id}/results" => refuse_if(
                id.starts_with("LID-"),
                not_found,
                "give the `id` that the round lists for the match, and not its live ID",
            ),
            "/api/challenges/{id}/records/maps/{uid}" => {
                let cup = cups::find_cup(self.world, CupPart::Challenge, id);
                let offset = self.params.number("offset").unwrap_or(0);
                refuse_if(
                    cup.is_ok_and(|cup| offset >= cup.players()),
                    not_found,
                    "expect 404, and no empty list, where a challenge has no more records",
                )
            }
            route if route.starts_with("/api/matchmaking/") => self.check_matchmaking(),
            _ => Ok(()),
        }
    }

    fn check_matchmaking(&self) -> Verdict {
        refuse_if(
            self.segment("kind") == "1",
            ApiError::not_found("meet"),
            "give a type of matchmaking from 2 to 5",
        )?;
        if self.route.ends_with("/players") {
            let is_repeated = self.params.get("players").is_none();
            return require(is_repeated, "players[]", "repeat `players[]` for each ID");
        }
        let body = json_body(self.seen);
        let is_heartbeat = self.route.ends_with("/heartbeat") && self.method == Method::POST;
        require(
            !is_heartbeat || body["code"].is_string() && body["playWith"].is_array(),
            "code, playWith",
            "send a JSON body with `code` and `playWith`",
        )
    }

    pub(super) fn check_oauth(&self) -> Verdict {
        match self.route {
            "/api/display-names" => require(
                self.params.get("accountId").is_none(),
                "accountId[]",
                "repeat `accountId[]` for each ID",
            ),
            "/api/display-names/account-ids" => require(
                self.params.get("displayName[]").is_some(),
                "displayName[]",
                "repeat `displayName[]` for each name",
            ),
            _ => Ok(()),
        }
    }
}
