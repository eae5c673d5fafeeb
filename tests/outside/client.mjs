// This package can only log in through Ubisoft, and its old axios never sends CONNECT.
import api from "trackmania-api-node";

const { ticket } = await api.loginUbi(Buffer.from("me@example.org:anything").toString("base64"));
const core = await api.loginTrackmaniaUbi(ticket);
const live = await api.loginTrackmaniaNadeo(core.accessToken, "NadeoLiveServices");
const club = await api.loginTrackmaniaNadeo(core.accessToken, "NadeoClubServices");
const refreshed = await api.refreshTokens(live.refreshToken);

const zones = await api.getZones(core.accessToken);
const { monthList } = await api.getTOTDs(refreshed.accessToken);
const { campaignList } = await api.getSeasons(club.accessToken);
console.log(`${core.username}: ${zones[0].name}, ${monthList[0].days.length > 0 ? "some" : "no"} tracks of the day, ${campaignList[0].name}`);

const identities = await api.getProfiles(core.accessToken, [core.accountId]);
const { profiles } = await api.getProfilesById(ticket, identities.map((identity) => identity.uid));
console.log(profiles[0].nameOnPlatform);
