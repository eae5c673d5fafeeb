//! What a token says about itself. Only Nadeo can verify one, so this is decoding alone.

use secrecy::{ExposeSecret, SecretString};
use serde_json::{Map, Value};

use super::api::Audience;

/// Far above any real token, and small enough for a header.
const MAX_LEN: usize = 8 * 1024;

/// Claims come and go over the years, so each is optional and one of the wrong type is absent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Claims(pub(crate) Map<String, Value>);

impl Claims {
    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str()
    }

    /// Unix seconds, on Nadeo's clock.
    pub(crate) fn time(&self, name: &str) -> Option<i64> {
        let seconds = self.0.get(name)?.as_f64()?;
        (0.0..1e11).contains(&seconds).then_some(seconds as i64)
    }

    pub(crate) fn is_refresh(&self) -> bool {
        self.0
            .get("rtk")
            .and_then(Value::as_bool)
            .unwrap_or(self.0.contains_key("refresh_aud"))
    }

    /// The audience that this token serves. A refresh token's `aud` is always `NadeoServices`.
    pub(crate) fn audience(&self) -> Option<Audience> {
        let name = self.text("refresh_aud").or(self.text("aud"));
        Audience::from_name(name.or_else(|| self.0.get("aud")?.get(0)?.as_str())?)
    }
}

/// A token with its claims. `Debug` hides the token.
#[derive(Clone, Debug)]
pub(crate) struct Jwt {
    text: SecretString,
    pub(crate) claims: Claims,
}

impl Jwt {
    pub(crate) fn decode(text: &str) -> Option<Self> {
        let claims = jsonwebtoken::dangerous::insecure_decode_claims(text).ok()?;
        Some(Self {
            claims: Claims(claims),
            ..Self::opaque(text)?
        })
    }

    /// A token whose claims are not read, such as the OAuth API's.
    pub(crate) fn opaque(text: &str) -> Option<Self> {
        let fits_a_header =
            (1..=MAX_LEN).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic());
        fits_a_header.then(|| Self {
            text: text.into(),
            claims: Claims::default(),
        })
    }

    pub(crate) fn expose(&self) -> &str {
        self.text.expose_secret()
    }
}

#[cfg(test)]
impl Jwt {
    /// An unsigned token with these claims.
    pub(crate) fn with(claims: Value) -> Self {
        use base64::prelude::*;
        let payload = BASE64_URL_SAFE_NO_PAD.encode(claims.to_string());
        let signature = BASE64_URL_SAFE_NO_PAD.encode([7; 32]);
        Self::decode(&format!("eyJhbGciOiJIUzI1NiJ9.{payload}.{signature}")).unwrap()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_refresh_token_serves_its_refresh_aud() {
        let token = Jwt::with(json!({"aud": "NadeoServices", "refresh_aud": "NadeoLiveServices"}));
        assert!(token.claims.is_refresh());
        assert_eq!(token.claims.audience(), Some(Audience::Live));
    }

    #[test]
    fn added_missing_and_mistyped_claims_are_tolerated() {
        let token = Jwt::with(
            json!({"new": [1], "exp": 12.5, "iat": "soon", "rat": -1, "aud": ["NadeoServices"]}),
        );
        let times = ["exp", "iat", "rat"].map(|name| token.claims.time(name));
        assert_eq!(times, [Some(12), None, None]);
        assert_eq!(token.claims.audience(), Some(Audience::Services));
        assert!(!format!("{token:?}").contains(token.expose()));
    }
}
