//! Live answers.

strict! {
    Campaigns<T> {
        campaign_list: Vec<T>,
        item_count: i64,
        next_request_timestamp: i64,
        relative_next_request: i64,
    }

    Campaign {
        id: i64,
        season_uid: String,
        name: String,
        use_case: i64,
        club_id: i64,
        start_timestamp: i64,
        end_timestamp: i64,
        edition_timestamp: i64,
        ranking_sent_timestamp: Option<i64>,
        year: i64,
        week: i64,
        day: i64,
        month_year: i64,
        month: i64,
        month_day: i64,
        playlist: Vec<Track>,
        media_url: Option<String>,
        video: Option<bool>,
    }

    FullCampaign {
        id: i64,
        season_uid: String,
        name: String,
        use_case: i64,
        club_id: i64,
        start_timestamp: i64,
        end_timestamp: i64,
        edition_timestamp: i64,
        ranking_sent_timestamp: Option<i64>,
        year: i64,
        week: i64,
        day: i64,
        month_year: i64,
        month: i64,
        month_day: i64,
        playlist: Vec<Track>,
        color: String,
        leaderboard_group_uid: String,
        publication_timestamp: i64,
        published: bool,
        latest_seasons: Vec<Season>,
        categories: Vec<Category>,
        media: Media,
    }

    Track {
        id: i64,
        position: i64,
        map_uid: String,
    }

    Season {
        uid: String,
        name: String,
        start_timestamp: i64,
        end_timestamp: i64,
        relative_start: i64,
        relative_end: i64,
        campaign_id: i64,
        active: bool,
    }

    Category {
        position: i64,
        length: i64,
        name: String,
    }

    Media {
        button_background_url: String,
        button_foreground_url: String,
        decal_url: String,
        pop_up_background_url: String,
        pop_up_image_url: String,
        live_button_background_url: String,
        live_button_foreground_url: String,
    }

    Months {
        month_list: Vec<Month>,
        item_count: i64,
        next_request_timestamp: i64,
        relative_next_request: i64,
    }

    Month {
        year: i64,
        month: i64,
        last_day: i64,
        days: Vec<Day>,
        media: Media,
    }

    Day {
        campaign_id: i64,
        map_uid: String,
        day: i64,
        month_day: i64,
        season_uid: String,
        leaderboard_group: Option<String>,
        start_timestamp: i64,
        end_timestamp: i64,
        relative_start: i64,
        relative_end: i64,
    }

    MapOrigin {
        official_year: i64,
        season: i64,
        official_maps: Vec<String>,
        totd_year: i64,
        week: i64,
        totd_maps: Vec<String>,
    }

    LiveMaps {
        map_list: Vec<LiveMap>,
        item_count: i64,
    }

    LiveMap {
        uid: String,
        map_id: String,
        name: String,
        author: String,
        submitter: String,
        author_time: i64,
        gold_time: i64,
        silver_time: i64,
        bronze_time: i64,
        nb_laps: i64,
        valid: bool,
        download_url: String,
        thumbnail_url: String,
        upload_timestamp: i64,
        update_timestamp: i64,
        file_size: Option<i64>,
        public: bool,
        favorite: bool,
        playable: bool,
        map_style: String,
        map_type: String,
        collection_name: String,
    }

    Board {
        group_uid: String,
        map_uid: String,
        tops: Vec<Top>,
    }

    Top {
        zone_id: String,
        zone_name: String,
        top: Vec<Entry>,
    }

    Entry {
        account_id: String,
        zone_id: String,
        zone_name: String,
        position: i64,
        score: i64,
        timestamp: Option<i64>,
    }

    ClubBoard {
        group_uid: String,
        map_uid: String,
        club_id: i64,
        length: i64,
        top: Vec<Entry>,
    }

    Position {
        group_uid: String,
        map_uid: String,
        score: i64,
        zones: Vec<ZoneRanking>,
    }

    ZoneRanking {
        zone_id: String,
        zone_name: String,
        ranking: Ranking,
    }

    Ranking {
        position: i64,
        length: i64,
    }

    TrophyRankings {
        rankings: Vec<TrophyRanking>,
        length: i64,
    }

    TrophyRanking {
        account_id: String,
        count_point: i64,
        echelon: i64,
        zones: Vec<ZoneRanking>,
    }
}
