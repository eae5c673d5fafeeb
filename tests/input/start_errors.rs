//! What the proxy says when it cannot start.

use crate::support::*;

#[tokio::test]
async fn a_key_is_refused_for_its_true_reason() {
    let nadeo = Nadeo::start().await;
    for (key, reason) in [
        ("clé-secrète", "outside ASCII"),
        ("two\nlines", "one line"),
        ("padded ", "space at"),
    ] {
        let output = run(nadeo.command(&[("client_key", key)]).arg("check"), "").await;
        assert!(!output.failed(2, &[reason]).err.contains(key));
        assert_eq!(output.err.contains("space"), reason == "space at");
    }
}

#[tokio::test]
async fn with_a_json_log_the_last_line_is_json_too() {
    let nadeo = Nadeo::start().await;
    let taken = nadeo.base.trim_start_matches("http://");
    for (words, setting, code, cause) in [
        (&["serve"], ("listen", taken), 1, "cannot listen"),
        (&["demo"], ("listen", taken), 1, "cannot listen"),
        (&["serve"], ("rate", "fast"), 2, "`rate` must be"),
        (&["demo"], ("rate", "fast"), 2, "`rate` must be"),
    ] {
        let settings = [setting, ("log_format", "json"), ("log", "off")];
        let output = run(nadeo.command(&settings).args(words), "").await;
        let line: serde_json::Value =
            serde_json::from_str(&output.failed(code, &[]).err).expect(&output.err);
        assert_eq!(line["level"], "ERROR");
        assert!(line["timestamp"].is_string());
        assert!(line["message"].as_str().unwrap().contains(cause), "{line}");
    }
}

#[tokio::test]
async fn a_backslash_in_double_quotes_is_named() {
    let nadeo = Nadeo::start().await;
    for (line, code) in [
        (r#"state_dir = "C:\temp\nadeo""#, 0),
        (r#"state_dir = "C:\x64""#, 0),
        (r#"client_key = "a\tb""#, 0),
        (r#"routes_file = "C:\temp\rules.toml""#, 2),
        (r#"state_dir = "C:\Users\me""#, 2),
    ] {
        nadeo.write("my.toml", format!("\n{line}"));
        let output = run(nadeo.command(&[("config", "my.toml")]).arg("check"), "").await;
        output.failed(code, &["line 2", "single quotes"]);
    }
    for line in [r"state_dir = 'C:\temp'", r#"state_dir = "C:\\temp\u00e9""#] {
        nadeo.write("my.toml", line);
        let output = run(nadeo.command(&[("config", "my.toml")]).arg("check"), "").await;
        assert_eq!(output.failed(0, &[]).err, "");
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
#[ignore = "needs root, to run as another user; see .ci/run"]
async fn a_secret_that_cannot_be_read_names_the_user_that_needs_it() {
    use std::os::unix::fs::PermissionsExt;

    let nadeo = Nadeo::start().await;
    nadeo.write("secret", sim::PASSWORD);
    for (name, mode) in [("", 0o755), ("secret", 0o600)] {
        std::fs::set_permissions(nadeo.path(name), PermissionsExt::from_mode(mode)).unwrap();
    }
    let mut check = nadeo.command(&[("password", ""), ("password_file", "./secret")]);
    // The user is the image's. It may not be able to reach the binary where it was built.
    let as_user = r#"cp "$0" binary && exec setpriv --reuid 65532 --regid 65532 --clear-groups ./binary "$@""#;
    run(&mut after_shell(as_user, check.arg("check")), "")
        .await
        .failed(2, &["runs as user 65532", "user 0", "chown 65532"]);
}
