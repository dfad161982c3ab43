name: Survey
