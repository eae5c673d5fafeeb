//! The strictest known client, through each of its three logins.

use nadeo_api::auth::AuthType;
use nadeo_api::request::Method;
use nadeo_api::{NadeoClient, NadeoRequest};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let builder = NadeoClient::builder()
        .user_agent("tests")
        .with_oauth("any", "thing");
    let server = builder.clone().with_server_auth("any", "thing");
    let ubisoft = builder.with_normal_auth("me@example.org", "anything");
    for (name, builder) in [("server", server), ("ubisoft", ubisoft)] {
        let mut client = builder.build().await?;
        print!("{name}:");
        for (audience, url) in [
            (
                AuthType::NadeoServices,
                "https://prod.trackmania.core.nadeo.online/accounts/1/trophies",
            ),
            (
                AuthType::NadeoLiveServices,
                "https://live-services.trackmania.nadeo.live/api/token/club/campaign",
            ),
            (
                AuthType::OAuth,
                "https://api.trackmania.com/api/display-names?accountId[]=acc00000-0000-4000-8000-000000000001",
            ),
        ] {
            let request = NadeoRequest::builder()
                .auth_type(audience)
                .url(url)
                .method(Method::GET)
                .build()?;
            print!(" {}", client.execute(request).await?.status());
        }
        println!();
    }
    Ok(())
}
