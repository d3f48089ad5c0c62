/* HANDOVER: delete this file once the daemon includes policy/thresholds.h where it needs it. */
#pragma once

#include "policy/thresholds.h"
