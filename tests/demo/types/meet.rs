//! Meet answers.

strict! {
    Competition {
        id: i64,
        live_id: String,
        creator: String,
        name: String,
        participant_type: String,
        description: Option<String>,
        activity_id: Option<i64>,
        club_id: Option<i64>,
        registration_start: Option<i64>,
        registration_end: Option<i64>,
        start_date: i64,
        end_date: i64,
        matches_generation_date: Option<i64>,
        nb_players: i64,
        spot_structure: String,
        leaderboard_id: i64,
        manialink: Option<String>,
        rules_url: Option<String>,
        stream_url: Option<String>,
        website_url: Option<String>,
        logo_url: Option<String>,
        vertical_url: Option<String>,
        allowed_zones: Vec<String>,
        deleted_on: (),
        partition: String,
        auto_normalize_seeds: bool,
        region: Option<String>,
        auto_get_participant_skill_level: String,
        match_auto_mode: String,
    }

    Challenge {
        id: i64,
        uid: String,
        name: String,
        score_direction: String,
        start_date: i64,
        end_date: i64,
        status: String,
        results_visibility: String,
        creator: String,
        admins: Vec<String>,
        nb_servers: i64,
        auto_scale: bool,
        nb_maps: i64,
        leaderboard_id: i64,
        deleted_on: (),
        leaderboard_type: String,
        complete_timeout: i64,
    }

    CurrentCup {
        id: i64,
        edition: i64,
        competition: Competition,
        challenge: Challenge,
        start_date: i64,
        end_date: i64,
        deleted_on: (),
    }

    Participant {
        participant: String,
        rank: i64,
        score: i64,
        zone: String,
        team: Option<String>,
    }

    Round {
        id: i64,
        position: i64,
        name: String,
        start_date: i64,
        end_date: i64,
        lock_date: (),
        status: String,
        is_locked: bool,
        auto_needs_matches: bool,
        match_score_direction: String,
        leaderboard_compute_type: String,
        team_leaderboard_compute_type: Option<String>,
        deleted_on: (),
        nb_matches: i64,
        qualifier_challenge_id: i64,
        training_challenge_id: Option<i64>,
    }

    Qualifier {
        challenge_id: i64,
        cardinal: i64,
        score_unit: String,
        results: Vec<Time>,
    }

    Time {
        points: i64,
        player: String,
        score: i64,
        rank: i64,
        zone: String,
    }

    Matches {
        matches: Vec<RoundMatch>,
    }

    RoundMatch {
        id: i64,
        name: String,
        club_match_live_id: String,
        position: i64,
        is_completed: bool,
        tags: Vec<String>,
        deleted_on: (),
    }

    Match {
        id: i64,
        live_id: String,
        name: String,
        start_date: i64,
        end_date: i64,
        status: String,
        participant_type: String,
        join_link: String,
        server_status: String,
        manialink: Option<String>,
        public_config: MatchConfig,
    }

    MatchConfig {
        script: String,
        maps: Vec<String>,
    }

    Results {
        match_live_id: String,
        round_position: i64,
        results: Vec<Participant>,
        score_unit: String,
        teams: Vec<()>,
    }

    Ranks {
        matchmaking_id: i64,
        cardinal: i64,
        results: Vec<Rank>,
    }

    Rank {
        player: String,
        rank: i64,
        score: i64,
    }

    Progressions {
        progressions: Vec<Progression>,
    }

    Progression {
        player: String,
        division: String,
        progression: i64,
    }

    Heartbeat {
        ban_end_date: (),
        status: String,
        match_live_id: Option<String>,
        matchmaking_waiting_time: i64,
        creation_date: i64,
    }
}
