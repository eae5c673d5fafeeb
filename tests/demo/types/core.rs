//! Core answers.

strict! {
    CoreMap {
        author: String,
        author_score: i64,
        bronze_score: i64,
        collection_name: String,
        created_with_gamepad_editor: bool,
        created_with_simple_editor: bool,
        file_url: String,
        filename: String,
        gold_score: i64,
        has_clones: bool,
        is_playable: bool,
        map_id: String,
        map_style: String,
        map_type: String,
        map_uid: String,
        name: String,
        silver_score: i64,
        submitter: String,
        thumbnail_url: String,
        timestamp: String,
    }

    MapRecord {
        account_id: String,
        filename: String,
        game_mode: String,
        game_mode_custom_data: String,
        map_id: String,
        map_record_id: String,
        medal: i64,
        record_score: Score,
        removed: bool,
        scope_id: Option<String>,
        scope_type: String,
        timestamp: String,
        url: String,
    }

    Score {
        respawn_count: i64,
        score: i64,
        time: i64,
    }

    Zone {
        icon: String,
        name: String,
        parent_id: Option<String>,
        timestamp: String,
        zone_id: String,
    }

    PlayerZone {
        account_id: String,
        timestamp: String,
        zone_id: String,
    }

    ClubTag {
        account_id: String,
        club_tag: String,
        timestamp: String,
    }

    WebIdentity {
        account_id: String,
        provider: String,
        timestamp: String,
        uid: String,
    }

    Skin {
        account_id: String,
        skin_id: String,
        skin_type: String,
        timestamp: String,
    }

    Trophies {
        count: i64,
        data: Vec<Trophy>,
        offset: i64,
        total_count: i64,
    }

    Trophy {
        account_id: String,
        timestamp: String,
        t1_count: i64,
        t2_count: i64,
        t3_count: i64,
        t4_count: i64,
        t5_count: i64,
        t6_count: i64,
        t7_count: i64,
        t8_count: i64,
        t9_count: i64,
        trophy_achievement_info: Achievement,
        trophy_gain_details: Gain,
    }

    Achievement {
        trophy_achievement_id: String,
        trophy_achievement_type: String,
        trophy_solo_medal_achievement_type: Option<String>,
        competition_id: Option<String>,
        competition_match_info: Option<String>,
        competition_name: Option<String>,
        competition_stage: Option<String>,
        competition_stage_step: Option<String>,
        competition_type: Option<String>,
        server_id: Option<String>,
    }

    Gain {
        level: Option<i64>,
        previous_level: Option<i64>,
        rank: Option<i64>,
    }

    TrophySummary {
        account_id: String,
        timestamp: String,
        t1_count: i64,
        t2_count: i64,
        t3_count: i64,
        t4_count: i64,
        t5_count: i64,
        t6_count: i64,
        t7_count: i64,
        t8_count: i64,
        t9_count: i64,
        points: i64,
    }

    Favorites {
        map_favorite_list: Vec<Favorite>,
        count: i64,
    }

    Favorite {
        account_id: String,
        map_uid: String,
        timestamp: String,
    }

    Route {
        method: String,
        path: String,
    }
}
