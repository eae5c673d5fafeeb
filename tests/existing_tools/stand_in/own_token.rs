//! A tool that has a real refresh token, and saves each new one over it.

use crate::support::*;

async fn refresh(proxy: &Process, token: &str) -> [String; 2] {
    let authorization = format!("nadeo_v1 t={token}");
    let headers = [("authorization", &*authorization)];
    let line = "POST /v2/authentication/token/refresh";
    let pair = proxy.send(line, &headers, "").await.assert_ok().json();
    ["accessToken", "refreshToken"].map(|name| pair[name].as_str().unwrap().to_owned())
}

#[tokio::test]
async fn it_gets_its_own_refresh_token_back_unused() {
    let rig = Rig::start(&[]).await;
    let (real_access, real) = rig.nadeo.issue("NadeoLiveServices");
    let [access, saved] = refresh(&rig, &real).await;
    assert_eq!(saved, real);
    assert_ne!(access, real_access);
    assert_eq!(rig.nadeo.refreshes(), 0);
    assert!(!rig.log().contains(&real));

    let [_, stand_in] = refresh(&rig, "a-placeholder").await;
    let [_, next] = refresh(&rig, &stand_in).await;
    assert_ne!(next, stand_in, "a stand-in token is renewed");
}
