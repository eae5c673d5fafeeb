//! Files that are edited while the proxy runs.

use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn an_edit_to_the_rules_or_the_settings_asks_for_a_restart_until_it_is_undone() {
    let nadeo = Nadeo::start().await;
    let settings = "routes_file = 'routes.toml'\n";
    nadeo.write("config.toml", settings);
    nadeo.write("routes.toml", "");
    let proxy = nadeo.proxy(&[("config", "config.toml")]).await;
    let shown = proxy.status().await["routes_file"].take();
    let path = std::path::Path::new(shown.as_str().unwrap());
    assert!(path.is_absolute() && path.is_file(), "{shown}");

    for (file, before, edit, name) in [
        ("routes.toml", "", "[[route]]\npath = '/a'", "`routes_file`"),
        ("config.toml", settings, "rate = 1", "the settings file"),
    ] {
        nadeo.write(file, edit);
        let problem = proxy.status().await["problems"][0].to_string();
        assert!(problem.contains(name) && problem.contains("a restart is needed"));
        nadeo.write(file, before);
        assert_eq!(proxy.status().await["problems"], json!([]));
    }
}
