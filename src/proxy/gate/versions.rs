//! The cap on the versions of Matrix that the homeserver names.

use http::header::{CONTENT_LENGTH, ETAG};
use http::{Response, StatusCode};

use super::Gate;
use crate::http::Body;
use crate::matrix::error::MatrixError;
use crate::matrix::version::MatrixVersion;
use crate::proxy::policy::Rule;
use crate::proxy::policy::access::TI_MESSENGER_VERSION;

const MAX_ANSWER: u64 = 1 << 20;

impl Gate {
    /// The lower of the profile's cap and the operator's.
    pub(super) fn version_cap(&self) -> Option<MatrixVersion> {
        let of_profile = self.judge.enforces(Rule::ClosedEndpoints).then_some(TI_MESSENGER_VERSION);
        of_profile.into_iter().chain(self.settings.max_matrix_version).min()
    }

    /// Takes the homeserver's answer to `/versions`.
    pub async fn cap_versions(&self, response: Response<Body>) -> Response<Body> {
        let has_list = response.status() == StatusCode::OK && response.body().length() != Some(0);
        let Some(cap) = self.version_cap().filter(|_| has_list) else { return response };
        let (mut head, body) = response.into_parts();
        let Some(capped) = body.collect(MAX_ANSWER).await.ok().and_then(|body| cap.cap(&body)) else {
            return MatrixError::bad_gateway("The homeserver's list of versions is unreadable").into();
        };
        head.headers.remove(CONTENT_LENGTH);
        head.headers.remove(ETAG);
        Response::from_parts(head, Body::Full(capped.into()))
    }
}
